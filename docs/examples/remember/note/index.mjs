import { createHash } from 'node:crypto';
import { defineAim } from 'mpai-ptf/aim';

export default defineAim(({ Text, Report }) => {
  const entity = {
    name: `document ${createHash('sha256').update(Text).digest('hex').slice(0, 12)}`,
    entityType: 'document',
    observations: [Text, `${Report.Total} findings were redacted`],
  };
  return { Call: { Header: 'MCP-ARG-V1.0', Arguments: { entities: [entity] } } };
});
