import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readSecurity } from '../../src/objects/security.js';
import { ptf, tempFolder } from '../support/index.js';
import { redactDirectly, SAMPLE } from '../support/workflows.js';

test('the demo shows a run, a Security object and two refusals, and leaves nothing behind', async () => {
  const cwd = tempFolder();
  const { status, stdout, stderr } = await ptf(['demo'], { cwd, env: { TMPDIR: cwd, HOME: cwd } });
  expect([status, stderr, readdirSync(cwd)]).toEqual([0, '', []]);

  const [, authority, run, message, altered, stopped, audit] = stdout.split(/^\d\. /m);
  const { Redacted, Report } = redactDirectly(SAMPLE);
  expect(authority).toContain('Trust Anchor is urn:uuid:');
  expect(run.match(/(?<=^ {2}\| ).*/gm).join('\n')).toBe(Redacted);
  expect(run).toContain(JSON.stringify(Report));
  expect(readSecurity(JSON.parse(/^\{.*^\}/ms.exec(message)[0]))).toMatchObject({
    ciphers: ['AES-256-GCM'],
    signature: { keyId: expect.stringMatching(/^Redaction\/Redact\//) },
  });
  expect(altered).toContain('never delivered. InvalidMessageHash');
  expect(stopped).toContain('never delivered. InvalidLifecycleState');
  expect(audit.match(/(?<=record \d+: )\w+/g)).toEqual(['InvalidMessageHash', 'InvalidLifecycleState']);
});
