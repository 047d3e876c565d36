import { resolveDid } from '../crypto/did.js';
import { sameSecret } from '../crypto/hash.js';
import type { PublicKey } from '../crypto/keys.js';
import { randomSecret } from '../crypto/random.js';
import type { DocumentRow } from '../database/tables.js';
import { utf8 } from '../encoding/bytes.js';
import { decodeUtf8 } from '../encoding/text.js';
import { quote, TrustError, within } from '../errors.js';
import { isEnrolmentRule, isIdentifier } from '../generated/api.js';
import type { EnrolmentRule, RuleList, StoredRule } from '../generated/types.js';
import type { Identity } from '../objects/identity.js';
import { pskMac } from '../objects/proof.js';
import { type Caller, request } from './caller.js';
import type { View } from './commit.js';
import type { Ledger } from './ledger.js';
import { saveDocument } from './policies.js';

/** An instance that has just proved that it holds `publicKey`, and shows `value` for the plug-in to judge. */
export interface Applicant {
  readonly instanceId: string;
  readonly publicKey: PublicKey;
  /** Fresh. Tie `value` to it and to the key, or a copy of the value would admit anyone. */
  readonly challenge: string;
  readonly value: string;
}

/** Judges a `custom` credential. Only `true` admits. */
export type EnrolmentPlugin = (applicant: Applicant) => boolean | Promise<boolean>;

const PLUGIN_PATIENCE_MS = 30_000;

/** The rules under which instances enrol themselves with a certificate, a DID, a pre-shared key or a plug-in. */
export class EnrolmentRules {
  readonly #ledger: Ledger;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  /** Replaces any rule with that ID. A `psk` rule gets a new key, which is shown this once. */
  async set(id: string, body: unknown, { actor }: Caller): Promise<StoredRule> {
    const rule = request(isEnrolmentRule, body);
    request(isIdentifier, id);
    if (rule.roots !== undefined) (await import('./x509.js')).checkRoots(rule.roots);
    for (const [instanceId, did] of Object.entries(rule.dids ?? {}))
      within(quote(instanceId), () => resolveDid(did));
    const psk = rule.type === 'psk' ? `ptf_psk_${randomSecret()}` : undefined;
    await this.#ledger.decide({ actor, operation: 'SetEnrolmentRule', target: id }, (commit) => {
      const sealed_secret = psk ? commit.keyring.seal(labelOf(id), utf8(psk)) : null;
      return saveDocument(commit, { kind: 'enrolment-rule', id, json: JSON.stringify(rule), sealed_secret });
    });
    return { id, rule, psk };
  }

  list(): Promise<RuleList> {
    return this.#ledger.read(async ({ queries }) => ({
      rules: (await queries.documents.all('enrolment-rule')).map(({ id, json }) => ({
        id,
        rule: JSON.parse(json),
      })),
    }));
  }

  remove(id: string, { actor }: Caller): Promise<void> {
    return this.#ledger.decide(
      { actor, operation: 'RemoveEnrolmentRule', target: id },
      async ({ queries }) => {
        if (!(await queries.documents.delete('enrolment-rule', id)))
          throw new TrustError('NotFound', `there is no enrolment rule ${quote(id)}`);
      },
    );
  }
}

/** Refuses unless the value is a credential that the rule accepts, for this very instance and key. */
export async function checkApplicant(
  row: DocumentRow,
  identity: Identity,
  { challenge, value }: Pick<Applicant, 'challenge' | 'value'>,
  { keyring, now }: Pick<View, 'keyring' | 'now'>,
  plugins: Readonly<Record<string, EnrolmentPlugin>>,
): Promise<void> {
  const { type, roots = '', dids = {}, plugin = '' }: EnrolmentRule = JSON.parse(row.json);
  const { id: instanceId, publicKey } = identity;
  const checkKey = (certified: PublicKey): void => {
    if (certified.fingerprint !== publicKey.fingerprint)
      refuse(`the ${type} credential is for another key than that of the CII`);
  };
  if (type === 'x509') {
    const certified = await (await import('./x509.js')).checkCertificateChain(value, roots, now);
    checkKey(certified.publicKey);
    if (!certified.names.includes(instanceId)) refuse(`the certificate does not name ${quote(instanceId)}`);
  } else if (type === 'did') {
    if (!Object.hasOwn(dids, instanceId) || dids[instanceId] !== value)
      refuse(`the rule does not give this DID to ${quote(instanceId)}`);
    checkKey(resolveDid(value));
  } else if (type === 'psk') {
    const psk = decodeUtf8(keyring.open(labelOf(row.id), row.sealed_secret ?? ''));
    if (!sameSecret(value, pskMac(psk, challenge, identity.json)))
      refuse('the MAC was not made with the pre-shared key of the rule');
  } else {
    const judge = Object.hasOwn(plugins, plugin) ? plugins[plugin] : undefined;
    if (!judge)
      throw new TrustError(
        'UnsupportedFeature',
        `the service was started without the plug-in ${quote(plugin)}`,
      );
    if (!(await admits(judge, { instanceId, publicKey, challenge, value })))
      refuse('the plug-in did not accept the credential');
  }
}

/** A plug-in that throws or hangs has not said yes. Its error could quote the credential, and is dropped. */
async function admits(plugin: EnrolmentPlugin, applicant: Applicant): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((resolve) => {
    timer = setTimeout(resolve, PLUGIN_PATIENCE_MS);
  });
  try {
    return (await Promise.race([plugin(applicant), late])) === true;
  } catch {
    return false;
  } finally {
    clearTimeout(timer);
  }
}

function labelOf(ruleId: string): string {
  return `the enrolment rule ${ruleId}`;
}

function refuse(problem: string): never {
  throw new TrustError('Unauthorized', problem);
}
