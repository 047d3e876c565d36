import { sha256Hex } from '../../crypto/hash.js';
import { utf8 } from '../../encoding/bytes.js';
import type { BundleEvidence, BundleInfo, Evidence } from '../../generated/types.js';
import { createEvidence } from '../../objects/credential.js';
import { referenceOf } from '../../store/references.js';
import { resultsOf } from '../mtf/report.js';
import type { Plan } from './offer.js';
import { describePermissions } from './permissions.js';
import type { Dossier } from './records.js';

/** A PLC travels with every introduction, so it holds the report's verdict and hash, and not its findings. */
export function evidenceOf(
  info: BundleInfo,
  { pin, report }: Dossier,
  { reach, unenforced }: Plan,
): Evidence[] {
  const hashOf = (value: object): string => sha256Hex(utf8(JSON.stringify(value)));
  const summary: BundleEvidence = {
    Type: 'mpai-ptf/bundle-evidence',
    Version: 1,
    Bundle: referenceOf(info),
    Signature: info.signature,
    Signer: info.signer,
    Level: info.level,
    Risk: report?.risk_score,
    FailedControls:
      report && [...resultsOf(report)].flatMap(([id, { status }]) => (status === 'fail' ? id : [])),
    ReportHash: report && hashOf(report),
    ToolsHash: hashOf(pin),
  };
  const local = `sandbox=${reach ? 'bubblewrap' : 'none'} ${describePermissions(info.permissions)}`;
  const gaps = unenforced.length > 0 ? ` unenforced=${unenforced.join(',')}` : '';
  const confinement = info.kind === 'remote' ? 'sandbox=none server=remote' : local + gaps;
  return [
    createEvidence('AIF-EVID-CODE-HASH', Buffer.from(info.sha256, 'hex')),
    createEvidence('AIF-EVID-ENVIRONMENT', utf8(confinement)),
    createEvidence('AIF-EVID-CUSTOM', utf8(JSON.stringify(summary))),
  ];
}
