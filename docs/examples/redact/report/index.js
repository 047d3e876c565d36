import { defineAim } from 'mpai-ptf/aim';

const MAX_LISTED = 1000;

const emptyDocument = () => ({
  Redacted: '',
  Report: {
    Header: 'PII-RPT-V1.0',
    Total: 0,
    Counts: { EMAIL: 0, PHONE: 0, CARD: 0, IBAN: 0 },
    Findings: [],
  },
});

let gathered = emptyDocument();

export default defineAim(({ RedactedPassage: { Text, Findings, Last } }) => {
  const { Report } = gathered;
  gathered.Redacted += Text;
  for (const { Kind, Line } of Findings) {
    Report.Total++;
    Report.Counts[Kind]++;
    if (Report.Findings.length < MAX_LISTED) Report.Findings.push({ Kind, Line });
  }
  if (!Last) return;

  const finished = gathered;
  gathered = emptyDocument();
  return finished;
});
