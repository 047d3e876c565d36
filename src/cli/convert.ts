import type { SignatureAlgorithm } from '../crypto/algorithms.js';
import type { Signer } from '../crypto/keys.js';
import type { Json } from '../encoding/json.js';
import { TrustError } from '../errors.js';
import type { Edition } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { type Converted, convertAnchor } from '../objects/conversion.js';
import { objectType } from '../objects/object-type.js';
import { convertIssued, convertOwnIdentity, convertOwnRequest } from '../verify/conversion.js';
import { Verifier } from '../verify/verifier.js';
import { readPrivateKey } from './key-files.js';
import { ACTOR, type DataFlags, withExistingAuthority } from './local-authority.js';
import { readJsonArgument } from './options.js';
import { sayJson, warn } from './output.js';
import { readAnchorFiles, readListFile } from './trust-files.js';

export interface ConvertFlags extends DataFlags {
  readonly edition: Edition;
  readonly key?: string;
  readonly algorithm?: SignatureAlgorithm;
  readonly anchor?: string[];
  readonly revocations?: string;
  readonly skipRevocationCheck?: boolean;
}

export async function convertFile(file: string, flags: ConvertFlags): Promise<void> {
  const { object, lost } = await convert(readJsonArgument(file, DEFAULT_LIMITS), flags);
  sayJson(object);
  for (const part of lost) warn(`warning: lost in the conversion: ${part}`);
}

async function convert(value: Json, flags: ConvertFlags): Promise<Converted> {
  const { edition } = flags;
  const type = objectType(value);
  switch (type) {
    case 'TrustAnchor':
      return convertAnchor(value, edition);
    case 'CII':
      return convertOwnIdentity(value, await signerOf(flags), edition);
    case 'TrustRequest':
      return convertOwnRequest(value, await signerOf(flags), edition);
    case 'InstanceCredential':
    case 'ProcessLifecycleCredential':
      return flags.key === undefined ? byAuthority(value, flags) : byKey(value, flags);
    default:
      throw new TrustError(
        'UnsupportedFeature',
        `an anchor, a CII, a credential or a Trust Request can be converted, and the type of this is ${type}`,
      );
  }
}

async function signerOf({ key, algorithm }: ConvertFlags): Promise<Signer> {
  if (key === undefined)
    throw new TrustError('InvalidSetting', 'give the key that signed it, with --key FILE');
  return (await readPrivateKey({ key, algorithm })).signer;
}

function byAuthority(value: Json, flags: ConvertFlags): Promise<Converted> {
  const { anchor, revocations, skipRevocationCheck, edition } = flags;
  if (anchor ?? revocations ?? skipRevocationCheck) {
    throw new TrustError(
      'InvalidSetting',
      '--anchor, --revocations and --skip-revocation-check go with --key; the authority goes by its own records',
    );
  }
  return withExistingAuthority(flags, (authority) => authority.convert(value, { actor: ACTOR, edition }));
}

async function byKey(value: Json, flags: ConvertFlags): Promise<Converted> {
  const { anchor = [], revocations, skipRevocationCheck, edition } = flags;
  if (revocations === undefined && !skipRevocationCheck) {
    throw new TrustError(
      'InvalidSetting',
      'give --revocations FILE or, for an issuer that publishes no list, --skip-revocation-check',
    );
  }
  const signer = await signerOf(flags);
  const verifier = new Verifier({
    anchors: readAnchorFiles(anchor),
    trustedKey: anchor.length === 0 ? signer.publicKey : undefined,
    revocations: revocations === undefined ? 'skip-revocation-check' : [readListFile(revocations)],
  });
  return convertIssued(value, signer, edition, verifier);
}
