import type { SignatureAlgorithm } from '../crypto/algorithms.js';
import { importPublicKey } from '../crypto/import.js';
import type { PublicKey } from '../crypto/keys.js';
import { parseTime } from '../encoding/time.js';
import { TrustError, within } from '../errors.js';
import type { Limits } from '../limits.js';
import { readInput } from '../objects/input.js';
import { type ObjectType, objectType } from '../objects/object-type.js';
import type { ObjectFacts } from '../verify/any-object.js';
import { GREATEST_SKEW } from '../verify/trust.js';
import { type Refused, refused, type Verdict } from '../verify/verdict.js';
import { Verifier } from '../verify/verifier.js';
import { type LimitFlags, limitsOf, millisecondsOf, readArgument, setting } from './options.js';
import { exitStatusOf, exitWith, say, sayJson, styled } from './output.js';
import { readAnchorFiles } from './trust-files.js';

export interface VerifyFlags extends LimitFlags {
  readonly anchor?: string[];
  readonly key?: string;
  readonly recoveryKey?: string;
  readonly algorithm?: SignatureAlgorithm;
  readonly revocations?: string[];
  readonly at?: string;
  readonly skew?: string;
  readonly json?: boolean;
}

interface Loaded {
  readonly file: string;
  readonly type: ObjectType;
  readonly bytes: Uint8Array | string;
  readonly unreadable?: Refused;
}

export function verifyFiles(files: readonly string[], flags: VerifyFlags): void {
  const limits = limitsOf(flags);
  const verifier = createVerifier(flags, limits);
  for (const [first, ...instances] of group(files.map((file) => load(file, limits)))) {
    // Files are a record of the past, so the age of a Bout counts only against a time that is given.
    const verdicts: Verdict<ObjectFacts>[] =
      first.type === 'Bout'
        ? verifier.verifyBout(
            first.bytes,
            instances.map(({ bytes }) => bytes),
            { recorded: flags.at === undefined },
          )
        : [verifier.verifyAnyObject(first.bytes)];
    for (const [index, { file, unreadable }] of [first, ...instances].entries()) {
      const verdict = unreadable ?? (verdicts[index] as Verdict<ObjectFacts>);
      if (!verdict.valid) exitWith(exitStatusOf(verdict.reason));
      if (flags.json) sayJson({ file, ...verdict }, { oneLine: true });
      else
        say([
          `${file}: `,
          verdict.valid ? styled('good', 'valid') : styled('bad', 'REFUSED'),
          describe(verdict),
        ]);
    }
  }
}

function createVerifier(
  { anchor = [], key, recoveryKey, algorithm, revocations, at, skew }: VerifyFlags,
  limits: Limits,
): Verifier {
  if (anchor.length === 0 && key === undefined)
    throw new TrustError('InvalidSetting', 'say whom to trust, with --anchor FILE or --key FILE');
  const read = (file: string): Uint8Array => readArgument(file, limits.objectBytes);
  const now = at === undefined ? Date.now() : setting('--at', () => parseTime(at));
  const clockSkewMs = millisecondsOf(skew);
  if (Number(clockSkewMs) > GREATEST_SKEW)
    throw new TrustError('InvalidSetting', '--skew may be five minutes at most');
  const anchors = readAnchorFiles(anchor, limits);
  const readKey = (flag: string, file: string | undefined): PublicKey | undefined =>
    file === undefined
      ? undefined
      : setting(`${flag} ${file}`, () => importPublicKey(read(file), { algorithm }));
  const options = {
    anchors,
    trustedKey: readKey('--key', key),
    recoveryKey: readKey('--recovery-key', recoveryKey),
    clockSkewMs,
    clock: () => now,
    limits,
  };
  const verifier = setting(
    '--anchor',
    () => new Verifier({ ...options, revocations: revocations ? [] : 'skip-revocation-check' }),
  );
  for (const file of revocations ?? [])
    within(`--revocations ${file}`, () => verifier.updateRevocations(readArgument(file, limits.listBytes)));
  return verifier;
}

function load(file: string, limits: Limits): Loaded {
  try {
    const bytes = readArgument(file, limits.objectBytes);
    return { file, bytes, type: objectType(readInput(bytes, limits)) };
  } catch (error) {
    // It keeps its place, so that a chain breaks there.
    return { file, bytes: 'null', type: 'Unknown', unreadable: refused('Unknown', error) };
  }
}

/** A Bout with the instances that follow it, or else a file alone. */
function group(files: readonly Loaded[]): [Loaded, ...Loaded[]][] {
  const groups: [Loaded, ...Loaded[]][] = [];
  for (const file of files) {
    const last = groups.at(-1);
    if (last?.[0].type === 'Bout' && (file.type === 'SignedData' || file.type === 'Unknown')) last.push(file);
    else groups.push([file]);
  }
  return groups;
}

/** What follows the word "valid" or "REFUSED". */
function describe(verdict: Verdict<ObjectFacts>): string {
  if (!verdict.valid) return `, ${verdict.reason}: ${verdict.message}`;
  const remarks = [
    'instanceId' in verdict && `for ${verdict.instanceId}`,
    'signer' in verdict && `signed by ${verdict.signer}`,
    'state' in verdict && `state ${verdict.state}`,
    'status' in verdict && verdict.status && `status ${verdict.status}`,
    'notAfter' in verdict && `until ${verdict.notAfter}`,
    'selfSigned' in verdict && 'self-signed, so it shows nothing without a credential',
    'revocationChecked' in verdict &&
      (verdict.revocationChecked ? 'not revoked' : 'revocation not checked (give --revocations)'),
    'freshnessChecked' in verdict && !verdict.freshnessChecked && 'age not checked',
  ];
  return [` ${verdict.type}`, ...remarks.filter(Boolean)].join(', ');
}
