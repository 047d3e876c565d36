import {
  type Cipher,
  ciphers,
  DEFAULT_CIPHER,
  DEFAULT_SIGNATURE,
  type HashAlgorithm,
  hashes,
  SHA256,
  type SignatureAlgorithm,
  signatures,
} from '../crypto/algorithms.js';
import type { Edition, Protocol } from '../generated/types.js';
import { checkNameable } from '../objects/security.js';

/** The standard's name for any transport but its four, such as a pipe between processes. */
export const OTHER_PROTOCOL: Protocol = 'Custom';

/** What one output port sends in one run. Sender, Controller and readers all hold the same. */
export interface Stream {
  /** Unique to this run of the workflow. */
  readonly run: string;
  /** The sender's instance ID. */
  readonly sender: string;
  readonly port: string;
  readonly dataTypes: readonly string[];
  /** The instance IDs of all who may read it. A reader need not know them. */
  readonly readers?: readonly string[];
}

export const SIGNINGS = ['each', 'chain'] as const;

/** How a run protects its messages. */
export interface Suite {
  readonly edition: Edition;
  readonly signature: SignatureAlgorithm;
  readonly hash: HashAlgorithm;
  readonly cipher: Cipher;
  /** Each message is signed, or only the last of a chain. */
  readonly signing: (typeof SIGNINGS)[number];
}

/** Fills in the defaults, and refuses a choice that is unsupported or that the edition cannot state. */
export function chooseSuite(choice: Partial<Record<keyof Suite, string>> = {}): Suite {
  const {
    edition = 'prose',
    signature = DEFAULT_SIGNATURE,
    hash = SHA256,
    cipher = DEFAULT_CIPHER,
    signing = 'each',
  } = choice;
  if (edition !== 'prose' && edition !== 'schema') throw new TypeError("edition must be 'prose' or 'schema'");
  const known = SIGNINGS.find((name) => name === signing);
  if (!known) throw new TypeError(`signing must be '${SIGNINGS.join("' or '")}'`);
  const suite: Suite = {
    edition,
    signature: signatures.supported(signature),
    hash: hashes.supported(hash),
    cipher: ciphers.supported(cipher),
    signing: known,
  };
  checkNameable(edition, suite.signature, suite.hash);
  return suite;
}
