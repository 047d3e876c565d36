import type { SignatureAlgorithm } from '../crypto/algorithms.js';
import { isObject, type Json } from '../encoding/json.js';
import { parseTime } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { Limits } from '../limits.js';
import { readInput } from '../objects/input.js';
import { type ObjectType, objectType } from '../objects/object-type.js';
import type { ObjectFacts } from '../verify/any-object.js';
import { GREATEST_SKEW } from '../verify/trust.js';
import { accepted, type Refused, refused, type Verdict } from '../verify/verdict.js';
import { Verifier } from '../verify/verifier.js';
import type { EnrolmentFacts } from './enrolment.js';
import { readArgument, setting } from './input.js';
import { type LimitFlags, limitsOf } from './limit-options.js';
import { exitStatusOf, exitWith, say, sayJson, styled } from './output.js';
import { addListFiles, readAnchorFiles, readPublicKeyFile } from './trust-files.js';
import { millisecondsOf } from './values.js';

const SEALED = 'its reader checks it with "ptf open FILE --key READER --from SENDER"';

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

type FileVerdict = Verdict<ObjectFacts | EnrolmentFacts> | (Omit<Refused, 'type'> & { type: 'Enrolment' });

interface Loaded {
  readonly file: string;
  readonly type: ObjectType;
  readonly bytes: Uint8Array | string;
  /** For a file that holds no single object. */
  readonly verdict?: FileVerdict;
}

export async function verifyFiles(files: readonly string[], flags: VerifyFlags): Promise<void> {
  const limits = limitsOf(flags);
  const verifier = createVerifier(flags, limits);
  const loaded: Loaded[] = [];
  for (const file of files) loaded.push(await load(file, verifier, limits));
  for (const [first, ...instances] of group(loaded)) {
    // Files are a record of the past, so the age of a Bout counts only against a time that is given.
    const verdicts: Verdict<ObjectFacts>[] =
      first.type === 'Bout'
        ? verifier.verifyBout(
            first.bytes,
            instances.map(({ bytes }) => bytes),
            { recorded: flags.at === undefined },
          )
        : [verifier.verifyAnyObject(first.bytes)];
    for (const [index, { file, verdict }] of [first, ...instances].entries())
      print(file, verdict ?? (verdicts[index] as FileVerdict), flags);
  }
}

function print(file: string, verdict: FileVerdict, { json }: VerifyFlags): void {
  if (!verdict.valid) exitWith(exitStatusOf(verdict.reason));
  if (json) sayJson({ file, ...verdict }, { oneLine: true });
  else
    say([`${file}: `, verdict.valid ? styled('good', 'valid') : styled('bad', 'REFUSED'), describe(verdict)]);
}

function createVerifier(
  { anchor = [], key, recoveryKey, algorithm, revocations, at, skew }: VerifyFlags,
  limits: Limits,
): Verifier {
  if (anchor.length === 0 && key === undefined)
    throw new TrustError('InvalidSetting', 'say whom to trust, with --anchor FILE or --key FILE');
  const now = at === undefined ? Date.now() : setting('--at', () => parseTime(at));
  const clockSkewMs = millisecondsOf(skew);
  if (Number(clockSkewMs) > GREATEST_SKEW)
    throw new TrustError('InvalidSetting', '--skew may be five minutes at most');
  const anchors = readAnchorFiles(anchor, limits);
  const readKey = (flag: string, file: string | undefined) =>
    file === undefined ? undefined : readPublicKeyFile(flag, file, algorithm);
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
  return addListFiles(verifier, revocations, limits);
}

async function load(file: string, verifier: Verifier, limits: Limits): Promise<Loaded> {
  try {
    const bytes = readArgument(file, limits.objectBytes);
    const value = readInput(bytes, limits);
    const type = objectType(value);
    return {
      file,
      bytes,
      type,
      verdict: type === 'Unknown' ? await judgeDocument(value, verifier) : undefined,
    };
  } catch (error) {
    const verdict = refused('Unknown', error);
    // Most sealed files are too large to be read as one object, and so to be recognised.
    const cure = verdict.reason === 'LimitExceeded' ? `; if it is a sealed file, ${SEALED}` : '';
    // It keeps its place, so that a chain breaks there.
    return { file, bytes: 'null', type: 'Unknown', verdict: { ...verdict, message: verdict.message + cure } };
  }
}

/** What other commands print. Anything else is left to the verifier. */
async function judgeDocument(value: Json, verifier: Verifier): Promise<FileVerdict | undefined> {
  if (!isObject(value)) return undefined;
  if (value.Type === 'mpai-ptf/sealed-file')
    throw new TrustError('UnsupportedFeature', `this is a sealed file; ${SEALED}`);
  if (Array.isArray(value.anchors))
    throw new TrustError(
      'UnsupportedFeature',
      'this is a list of anchors, which nobody signs; give it with --anchor',
    );
  const { readEnrolment, checkEnrolmentFile } = await import('./enrolment.js');
  try {
    const enrolment = readEnrolment(value);
    return enrolment && accepted(checkEnrolmentFile(enrolment, verifier));
  } catch (error) {
    return { ...refused('Unknown', error), type: 'Enrolment' };
  }
}

/** A Bout with the instances that follow it, or else a file alone. */
function group(files: readonly Loaded[]): [Loaded, ...Loaded[]][] {
  const groups: [Loaded, ...Loaded[]][] = [];
  for (const file of files) {
    const last = groups.at(-1);
    const mayFollow =
      file.type === 'SignedData' || (file.type === 'Unknown' && file.verdict?.type !== 'Enrolment');
    if (last?.[0].type === 'Bout' && mayFollow) last.push(file);
    else groups.push([file]);
  }
  return groups;
}

/** What follows the word "valid" or "REFUSED". */
function describe(verdict: FileVerdict): string {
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
