import { SHA256 } from '../crypto/algorithms.js';
import { hash } from '../crypto/hash.js';
import { concat, toHex } from '../encoding/bytes.js';
import { canonicalBytes } from '../encoding/canonical.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isBoutJson } from '../generated/objects.js';
import type { BoutJson } from '../generated/types.js';
import { checkSize } from '../limits.js';
import { readTime } from '../objects/times.js';
import {
  checkDataHash,
  checkDataSignature,
  readSignedData,
  SIGNATURE,
  type SignedData,
} from './signed-data.js';
import { checkFreshness, type Trust } from './trust.js';
import { accepted, judge, refused, type Verdict } from './verdict.js';

export interface BoutFacts {
  type: 'Bout' | 'SignedData';
  signer: string;
  boutId: number;
  /** Of an instance. */
  sequence?: number;
  freshnessChecked: boolean;
}

/**
 * Judges a Bout and its instances: one verdict for the Bout, then one for each instance. In a chain,
 * an unsigned instance is accepted only once a later signature covers it, and nothing after a fault.
 */
export function judgeBout<Input>(
  bout: Input,
  instances: readonly Input[],
  read: (input: Input) => unknown,
  trust: Trust,
  freshnessChecked: boolean,
): Verdict<BoutFacts>[] {
  let flow: Flow;
  try {
    flow = new Flow(read(bout), trust, freshnessChecked);
  } catch (error) {
    return [refused('Bout', error), ...instances.map(() => broken('its Bout was refused'))];
  }
  const verdicts: Verdict<BoutFacts>[] = [accepted(flow.facts('Bout'))];
  let held: Verdict<BoutFacts>[] = [];
  for (const [index, instance] of instances.entries()) {
    const verdict = judge('SignedData', () => flow.add(read(instance)));
    if (flow.chained && !verdict.valid) {
      const later = instances
        .slice(index + 1)
        .map(() => broken('an earlier instance of its chain was refused'));
      return [
        ...verdicts,
        ...held.map(() => broken('its chain breaks before a signature covers it')),
        verdict,
        ...later,
      ];
    }
    held.push(verdict);
    if (!flow.covered) continue;
    for (const covered of held) verdicts.push(covered);
    held = [];
  }
  const uncovered = new TrustError(
    'UnsignedMessage',
    'no signature covers this instance; give the chain up to its next signed one',
  );
  return [...verdicts, ...held.map(() => refused('SignedData', uncovered))];
}

function broken(message: string): Verdict<BoutFacts> {
  return refused('SignedData', new TrustError('BrokenChain', message));
}

class Flow {
  readonly chained: boolean;
  /** Whether a signature covers every instance so far. */
  covered = true;
  readonly #bout: BoutJson;
  readonly #signer: string;
  readonly #trust: Trust;
  readonly #freshnessChecked: boolean;
  #sequence = 0;
  #chain: Uint8Array;

  constructor(value: unknown, trust: Trust, freshnessChecked: boolean) {
    this.#bout = validate(isBoutJson, value, 'MalformedObject', 'the Bout');
    const data = readSignedData(value);
    this.chained = this.#bout.SigningMode === 'Chain';
    this.#signer = data.signer;
    this.#trust = trust;
    this.#freshnessChecked = freshnessChecked;
    this.#chain = hash(SHA256, canonicalBytes(value, SIGNATURE));
    checkDataSignature(data, trust);
    this.#checkBinding(data);
  }

  facts(type: BoutFacts['type']): BoutFacts {
    return {
      type,
      signer: this.#signer,
      boutId: this.#bout.BoutID,
      freshnessChecked: this.#freshnessChecked,
    };
  }

  add(value: unknown): BoutFacts {
    const data = readSignedData(value);
    const { Freshness, Integrity, AuditChainHash } = data.security;
    if (Freshness?.Sequence === undefined)
      throw new TrustError('MalformedObject', 'an instance of a Bout must have a Freshness.Sequence');
    const sequence = Number(Freshness.Sequence);
    checkSize('the instance', canonicalBytes(value).length, this.#bout.MaxInstanceLength);
    if (data.signer !== this.#signer)
      throw new TrustError(
        'SignerMismatch',
        `the instance names the key ${quote(data.signer)}, and its Bout another`,
      );
    const signed =
      Integrity.Signature !== undefined || !this.chained || sequence % (this.#bout.ChainInterval ?? 1) === 0;
    if (signed) checkDataSignature(data, this.#trust);
    const chain = hash(SHA256, concat([this.#chain, checkDataHash(data)]));
    if (data.header !== this.#bout.DataType)
      throw new TrustError('WrongDataType', `the instance is not of its Bout's type, ${this.#bout.DataType}`);
    this.#checkBinding(data);
    this.#checkOrder(sequence);
    if (this.chained && AuditChainHash?.toUpperCase() !== toHex(chain)) {
      throw new TrustError(
        'BrokenChain',
        'AuditChainHash does not follow from the instances before: one of them was altered or replaced',
      );
    }
    this.#chain = chain;
    this.#sequence = sequence;
    this.covered = signed;
    return { ...this.facts('SignedData'), sequence };
  }

  #checkOrder(sequence: number): void {
    const next = this.#sequence + 1;
    const maySkip = !this.chained && next > 1;
    if (sequence === next || (maySkip && sequence > next)) return;
    const code = sequence < next ? 'ReplayedMessage' : 'OutOfOrderMessage';
    throw new TrustError(code, `the instance has the sequence number ${sequence}, where ${next} is due`);
  }

  #checkBinding({ security }: SignedData): void {
    const { DataType, PortNumber, BoutID } = this.#bout;
    const [start, end] = [`${DataType}#${PortNumber}@`, `/${BoutID}`];
    const binding = security.Transmission.Binding ?? '';
    if (!binding.startsWith(start) || !binding.endsWith(end)) {
      throw new TrustError(
        'InvalidBinding',
        `Transmission.Binding is ${quote(binding)}, where ${start}<time>${end} is due`,
      );
    }
    const stamp = readTime('Transmission.Binding', binding.slice(start.length, -end.length));
    if (this.#freshnessChecked) checkFreshness(stamp, this.#trust.now);
  }
}
