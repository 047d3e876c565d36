// What the service's rows ask for, and how they know a right answer. Each returns a `next` for `loadRate`.
import { randomInt, randomUUID } from 'node:crypto';
import { createIdentity, createTrustRequest, generateSigner } from 'mpai-ptf';
import { Verifier } from 'mpai-ptf/verify';
import { CONNECTIONS, encode } from './load.js';
import { check } from './measure.js';

export const ISSUE = '/v1/credentials/lifecycle';

/** Random, as the Controller's are. IDs in sequence would all land on one page of each index. */
export const newInstance = () => ({ instanceId: `bench/${randomUUID()}`, state: 'Created' });

export const anchorsOf = async ({ call }) => (await call('/v1/anchors')).anchors;

async function verifierOf(service) {
  return new Verifier({ anchors: await anchorsOf(service), revocations: 'skip-revocation-check' });
}

const checkValid = (verdict) => check(verdict.valid, verdict.message);

export function echoes() {
  const body = newInstance();
  return { bytes: encode('/echo', body), expected: [body.instanceId] };
}

/** A PLC for a new instance. */
export async function issuances(service, token = service.token) {
  const verifier = await verifierOf(service);
  const prove = (answer) => checkValid(verifier.verifyLifecycleCredential(answer));
  return () => {
    const body = newInstance();
    return { bytes: encode(ISSUE, body, token), expected: [body.instanceId, '"Signature"'], prove };
  };
}

/** EstablishTrust, which runs the whole pipeline: one of 64 running instances asks about any of them. */
export async function trustRequests(service) {
  const verifier = await verifierOf(service);
  const enrol = async () => {
    const self = { id: newInstance().instanceId, signer: generateSigner() };
    const cii = createIdentity(self);
    await service.call('/v1/instances', { instanceId: self.id, instanceType: 'AIMInstance', cii });
    await service.call(ISSUE, { instanceId: self.id, state: 'Running' });
    return self;
  };
  const instances = await Promise.all(Array.from({ length: CONNECTIONS }, enrol));
  const any = () => instances[randomInt(instances.length)];
  return () => {
    const fields = { operation: 'EstablishTrust', targetType: 'AIMInstance', targetId: any().id };
    const request = createTrustRequest(any(), fields);
    return {
      bytes: encode('/v1/trust', request),
      expected: ['"Status":"Success"', request.MessageID, fields.targetId],
      prove: (answer) => checkValid(verifier.verifyResponse(answer, request)),
    };
  };
}

/** Online verdicts on these PLCs, in turn. */
export function verifications(credentials) {
  const calls = credentials.map((credential) => ({
    bytes: encode('/v1/verify', credential),
    expected: ['"valid":true', '"revocationChecked":true', credential.ProcessInstanceID],
  }));
  let serial = 0;
  return () => calls[serial++ % calls.length];
}
