import type { SignatureAlgorithm } from '../crypto/algorithms.js';
import type { Signer } from '../crypto/keys.js';
import { isObject, type Json } from '../encoding/json.js';
import { asRefusal, placed, TrustError, within } from '../errors.js';
import type { Edition } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { type Converted, convertAnchor } from '../objects/conversion.js';
import { objectType } from '../objects/object-type.js';
import { convertIssued, convertOwnIdentity, convertOwnRequest } from '../verify/conversion.js';
import { Verifier } from '../verify/verifier.js';
import { type Enrolment, readEnrolment } from './enrolment.js';
import { readJsonArgument } from './input.js';
import { readPrivateKey } from './key-files.js';
import { CALLER, type DataFlags, withExistingAuthority } from './local-authority.js';
import { sayJson, warn } from './output.js';
import { addListFiles, readAnchorFiles } from './trust-files.js';

export interface ConvertFlags extends DataFlags {
  readonly edition: Edition;
  readonly key?: string;
  readonly algorithm?: SignatureAlgorithm;
  readonly anchor?: string[];
  readonly revocations?: string[];
  readonly skipRevocationCheck?: boolean;
}

type Conversion = (credential: Json) => Promise<Converted>;

export async function convertFile(file: string, flags: ConvertFlags): Promise<void> {
  const { object, lost } = await convert(readJsonArgument(file, DEFAULT_LIMITS), flags);
  sayJson(object);
  for (const part of lost) warn(`warning: lost in the conversion: ${part}`);
}

async function convert(value: Json, flags: ConvertFlags): Promise<Converted> {
  const { edition } = flags;
  const enrolment = readEnrolment(value);
  if (enrolment) return asIssuer(flags, (conversion) => convertEnrolment(enrolment, conversion));
  const type = objectType(value);
  if (type === 'InstanceCredential' || type === 'ProcessLifecycleCredential')
    return asIssuer(flags, (conversion) => conversion(value));
  refuseChecks(flags, 'go with a credential');
  if (type === 'TrustAnchor') return convertAnchor(value, edition);
  if (type === 'CII') return convertOwnIdentity(value, await signerOf(flags), edition);
  if (type === 'TrustRequest') return convertOwnRequest(value, await signerOf(flags), edition);
  throw new TrustError(
    'UnsupportedFeature',
    isObject(value) && Array.isArray(value.anchors)
      ? `a list of anchors is not converted; print it anew, with "ptf anchor list --json --edition ${edition}"`
      : `an anchor, a CII, a credential, an enrolment or a Trust Request can be converted, and the type of this is ${type}`,
  );
}

/** The CII stays as it is, since the Instance Credential holds its hash. */
async function convertEnrolment(enrolment: Enrolment, conversion: Conversion): Promise<Converted> {
  const object = { ...enrolment };
  const lost: string[] = [];
  for (const name of ['instanceCredential', 'lifecycleCredential'] as const) {
    const part = await conversion(enrolment[name]).catch((error) => {
      throw placed(name, asRefusal(error));
    });
    Object.assign(object, { [name]: part.object });
    lost.push(...part.lost.map((what) => `${name}: ${what}`));
  }
  return { object, lost };
}

/** The issuer of a credential is the key in `--key`, or else the data folder's anchor. */
async function asIssuer(
  flags: ConvertFlags,
  work: (conversion: Conversion) => Promise<Converted>,
): Promise<Converted> {
  const { key, anchor = [], revocations, skipRevocationCheck, edition } = flags;
  if (key === undefined) {
    refuseChecks(flags, 'go with --key; the authority goes by its own records');
    return withExistingAuthority(flags, (authority) =>
      work((credential) => authority.convert(credential, { ...CALLER, edition })),
    );
  }
  if (!revocations && !skipRevocationCheck) {
    throw new TrustError(
      'InvalidSetting',
      'give --revocations FILE or, for an issuer that publishes no list, --skip-revocation-check',
    );
  }
  const signer = await signerOf(flags);
  const verifier = new Verifier({
    anchors: readAnchorFiles(anchor),
    trustedKey: anchor.length === 0 ? signer.publicKey : undefined,
    revocations: revocations ? [] : 'skip-revocation-check',
  });
  addListFiles(verifier, revocations);
  return work(async (credential) =>
    within(`with ${key} as its issuer's key`, () => convertIssued(credential, signer, edition, verifier)),
  );
}

/** A check that was asked for must not seem to have passed when it was not made. */
function refuseChecks({ anchor, revocations, skipRevocationCheck }: ConvertFlags, why: string): void {
  if (anchor ?? revocations ?? skipRevocationCheck)
    throw new TrustError('InvalidSetting', `--anchor, --revocations and --skip-revocation-check ${why}`);
}

async function signerOf({ key, algorithm }: ConvertFlags): Promise<Signer> {
  if (key === undefined)
    throw new TrustError('InvalidSetting', 'give the key that signed it, with --key FILE');
  return (await readPrivateKey({ key, algorithm })).signer;
}
