import { expect, test } from 'vitest';
import { createIdentity } from '../../src/objects/identity.js';
import { ADMIN, newInstance, openAuthority } from '../support/authority.js';

const edition = 'schema';

test('in the schema edition, KeyID must name the signer that the rest of the object names', async () => {
  const { authority, request, judge, send } = await openAuthority();
  const instance = newInstance('a', { edition });
  const issued = await authority.enrol(instance.body, { ...ADMIN, edition });
  const asked = request(instance, 'VerifyCredential', 'a', { edition });
  const cii = createIdentity(instance, { edition });

  expect((await send({ ...asked, KeyID: 'x' })).code).toBe('SignerMismatch');
  for (const object of [...Object.values(issued), asked, (await authority.answer(asked)).response]) {
    expect(await judge(object)).toBe('valid');
    expect(await judge({ ...object, KeyID: 'x' })).toBe('SignerMismatch');
  }
  expect(await judge(cii)).toBe('valid');
  expect(await judge({ ...cii, Integrity: { ...cii.Integrity, KeyID: 'x' } })).toBe('SignerMismatch');
});
