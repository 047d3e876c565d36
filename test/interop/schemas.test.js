import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Authority } from '../../src/authority/authority.js';
import * as ours from '../../src/generated/objects.js';
import { createEvidence, createIdentity, createTrustRequest } from '../../src/index.js';
import { channel } from '../support/channel.js';
import { INTEROP } from '../support/index.js';
import { otherTypes } from '../support/other-types.js';
import { INSTANCE, NOW, samples } from '../support/samples.js';
import { edited, pathsOf, valueAt } from '../support/values.js';

const BASE = 'https://schemas.mpai.community/';
const UNPUBLISHED = [
  'TFA/V1.5/data/TimeQualifier',
  'TFA/V1.5/data/MLModelQualifier',
  'OSD/V1.5/data/Annotation',
  'OSD/V1.5/data/SpatialAttitude',
  'MMM4/V2.2/data/Rights',
];
const TYPES = {
  anchor: ['TrustAnchor', ours.isTrustAnchorJson],
  cii: ['CryptographicInstanceIdentity', ours.isIdentityJson],
  instanceCredential: ['InstanceCredential', ours.isInstanceCredentialJson],
  lifecycleCredential: ['ProcessLifecycleCredential', ours.isLifecycleCredentialJson],
  request: ['TrustMessage', ours.isTrustMessageJson],
  response: ['TrustMessage', ours.isTrustMessageJson],
  security: ['Security', ours.isSchemaSecurity],
};
const OTHERS = Object.entries(otherTypes()).filter(([, { schema }]) => schema);

describe.skipIf(!INTEROP)("MPAI's schemas", () => {
  const ajv = addFormats(new Ajv({ strict: false, inlineRefs: false, code: { optimize: false } }));
  const theirs = (type) => ajv.getSchema(`${BASE}PTF/V1.0/data/${TYPES[type][0]}.json`);

  beforeAll(() => {
    const folder = join(INTEROP, 'mpai/schemas');
    for (const file of readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.json')))
      ajv.addSchema(JSON.parse(readFileSync(join(folder, file), 'utf8')));
    for (const name of UNPUBLISHED) ajv.addSchema({ $id: `${BASE}${name}.json`, $defs: { Attributes: {} } });
  });

  test('accept all that is written in the schema edition', async () => {
    const edition = 'schema';
    const caller = { actor: 'test', edition };
    const authority = await Authority.open({
      data: null,
      clock: () => NOW,
      firstAnchor: { policies: { AllowedAIMInstances: ['aim/*'], MaxCredentialLifetime: 'P1D' } },
    });
    onTestFinished(() => authority.close());
    const instanceId = INSTANCE.id;
    const cii = createIdentity(INSTANCE, { roles: ['AIF-CII-ROLE-SIGNER'], edition, now: NOW });
    const enrolment = await authority.enrol(
      { instanceId, instanceType: 'AIMInstance', specification: 'MMC-ASR-V2.5', cii },
      caller,
    );
    const evidence = [createEvidence('AIF-EVID-CODE-HASH', Buffer.from('code'))];
    const running = await authority.issueLifecycle({ instanceId, state: 'Running', evidence }, caller);
    const request = createTrustRequest(INSTANCE, {
      operation: 'EstablishTrust',
      targetType: 'CII',
      targetId: instanceId,
      edition,
      now: NOW,
    });
    const responses = [
      (await authority.answer(request)).response,
      (await authority.answer(request)).response,
    ];
    expect(responses.map(({ Response }) => Response.Status)).toEqual(['Success', 'Failure']);
    const { sealer } = await channel({ suite: { edition } });
    await sealer.startEpoch();

    const written = {
      anchor: (await authority.anchors.list({ edition, url: 'https://example.org' })).anchors,
      cii: [cii],
      instanceCredential: [enrolment.instanceCredential],
      lifecycleCredential: [enrolment.lifecycleCredential, running],
      request: [request],
      response: responses,
      security: [sealer.seal(Buffer.from('text'), 'Text').security, sealer.sealEnd().security],
    };
    for (const [type, objects] of Object.entries(written)) {
      const validate = theirs(type);
      for (const json of objects) expect(validate(json) || validate.errors, type).toBe(true);
    }
  });

  test.each(OTHERS)('accept our %s', (_, { schema, json }) => {
    const validate = ajv.getSchema(`${BASE}${schema}.json`);
    expect(validate(json) || validate.errors).toBe(true);
  });

  // MPAI's schemas take any string here, where its pages ask for base64url.
  const STRICTER = /Evidence\.0\.Value$/;
  // The readers check these times by the calendar, and the pipeline refuses a type of evidence by name.
  const LEFT_TO_READERS = /(Validity\.Not(Before|After)|LastUpdated|CreationTime|EvidenceItems\.0\.Type)$/;

  test.each(Object.keys(TYPES))('and ours give the same verdicts on a changed %s', (type) => {
    const json = samples('schema')[type];
    const [mpai, own] = [theirs(type), TYPES[type][1]];
    expect([mpai(json), own(json)]).toEqual([true, true]);
    const differences = [];
    for (const path of pathsOf(json)) {
      const [at, value] = [path.join('.'), valueAt(json, path)];
      const near =
        typeof value === 'string'
          ? [value.toLowerCase(), `${value}0`, `${value}%`]
          : [{ ...value, Extra: 1 }];
      for (const other of [undefined, null, true, -1, 0.5, 256, '', 'a b', [], {}, ...near]) {
        const changed = edited(json, { [at]: other });
        const accepted = own(changed);
        const expected = typeof other === 'string' && (accepted ? LEFT_TO_READERS : STRICTER).test(at);
        if (accepted !== mpai(changed) && !expected) differences.push({ at, other, accepted });
      }
    }
    expect(differences).toEqual([]);
  });
});
