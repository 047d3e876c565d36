import type { PublicKey } from '../crypto/keys.js';
import type { Json } from '../encoding/json.js';
import { quote, TrustError } from '../errors.js';
import type { PresentationJson } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import {
  type InstanceCredential,
  readInstanceCredential,
  readLifecycleCredential,
} from '../objects/credential.js';
import { readAttestation } from '../objects/evidence.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { objectType } from '../objects/object-type.js';
import { checkIssuedFor } from '../verify/chain.js';
import { readEnrolment } from './enrolment.js';
import { readJsonArgument, setting } from './input.js';

/** Gathers a Presentation. A later object takes the place of an earlier one of its type and instance. */
class Gathering {
  readonly #id: string;
  readonly #identities = new Map<string, Identity>();
  readonly #credentials = new Map<string, InstanceCredential>();
  readonly #others: PresentationJson = {};

  constructor(id: string) {
    this.#id = id;
  }

  add(value: Json): void {
    const type = objectType(value);
    if (type === 'CII') {
      const identity = readIdentity(value);
      this.#identities.set(identity.id, identity);
    } else if (type === 'InstanceCredential') {
      const credential = readInstanceCredential(value);
      this.#credentials.set(credential.instanceId, credential);
    } else if (type === 'ProcessLifecycleCredential') {
      const { instanceId, json } = readLifecycleCredential(value);
      // An intermediate's comes with its enrolment, and has no place in the chain.
      if (instanceId === this.#id) this.#others.ProcessLifecycleCredential = json;
    } else if (type === 'AttestationEvidence') {
      this.#others.AttestationEvidence = readAttestation(value, '').json;
    } else {
      throw new TrustError(
        'MalformedObject',
        `a CII, a credential, an enrolment or Attestation Evidence is due, and the type of this is ${type}`,
      );
    }
  }

  finish(key: PublicKey): PresentationJson {
    const own = this.#linkOf(this.#id);
    if (this.#identities.get(this.#id)?.publicKey.fingerprint !== key.fingerprint)
      throw new TrustError('CredentialMismatch', 'the CII names another key than the one in --key');
    const intermediates = new Set([...this.#identities.keys(), ...this.#credentials.keys()]);
    intermediates.delete(this.#id);
    const CredentialChain = [...intermediates].map((id) => this.#linkOf(id));
    return { ...own, ...this.#others, ...(CredentialChain.length > 0 && { CredentialChain }) };
  }

  #linkOf(id: string): NonNullable<PresentationJson['CredentialChain']>[number] {
    const [identity, credential] = [this.#identities.get(id), this.#credentials.get(id)];
    if (!identity || !credential)
      throw new TrustError(
        'NotFound',
        `no file holds the ${identity ? 'Instance Credential' : 'CII'} of ${quote(id)}`,
      );
    checkIssuedFor(identity, credential);
    return { CII: identity.json, InstanceCredential: credential.json };
  }
}

/** What the files hold of the instance `id`, with all other instances as its intermediate issuers. */
export function readPresentationFiles(
  files: readonly string[],
  id: string,
  key: PublicKey,
): PresentationJson {
  const gathering = new Gathering(id);
  for (const file of files) {
    const value = readJsonArgument(file, DEFAULT_LIMITS);
    setting(`--present ${file}`, () => {
      for (const part of Object.values(readEnrolment(value) ?? [value])) gathering.add(part);
    });
  }
  return setting('--present', () => gathering.finish(key));
}
