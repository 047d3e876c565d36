import { OWNER_ONLY_FILE } from '../authority/data-folder.js';
import { toBase64url } from '../encoding/bytes.js';
import { openFile, sealFile } from '../envelope/sealed-file.js';
import { asRefusal, placed, within } from '../errors.js';
import type { Edition } from '../generated/types.js';
import { readArgument, readJsonArgument } from './input.js';
import { type KeyFlags, readPrivateKey } from './key-files.js';
import { type LimitFlags, limitsOf } from './limit-options.js';
import { checkAbsent, createFile } from './new-files.js';
import { report, sayData, sayJson } from './output.js';
import { readPublicKeyFile } from './trust-files.js';

export interface SealFlags extends KeyFlags, LimitFlags {
  readonly to: string[];
  readonly edition?: Edition;
}

export interface OpenFlags extends KeyFlags, LimitFlags {
  readonly from: string;
  readonly out?: string;
  readonly json?: boolean;
}

/** A sealed file is one JSON text, and Node holds no text of twice this length. */
const LARGEST_FILE = 256 * 2 ** 20;

function largestFile(flags: LimitFlags): number {
  return Math.min(limitsOf(flags).messageBytes, LARGEST_FILE);
}

export async function seal(file: string, flags: SealFlags): Promise<void> {
  const readers = flags.to.map((reader) => readPublicKeyFile('--to', reader));
  const plaintext = within(file, () => readArgument(file, largestFile(flags)));
  const { signer } = await readPrivateKey(flags);
  sayJson(await sealFile(plaintext, signer, readers, flags.edition), { oneLine: true });
}

export async function open(file: string, flags: OpenFlags): Promise<void> {
  const { key, from, algorithm, out = '-', json } = flags;
  if (out !== '-') checkAbsent(out);
  const sender = readPublicKeyFile('--from', from, algorithm);
  const limits = limitsOf(flags);
  // Room for the payload in base64url, beside one object.
  const objectBytes = Math.ceil((largestFile(flags) * 4) / 3) + limits.objectBytes;
  const sealed = readJsonArgument(file, { ...limits, objectBytes });
  const plaintext = await openFile(sealed, await readPrivateKey({ key }), sender).catch((error) => {
    throw placed(file, asRefusal(error));
  });
  const facts = { sender: sender.fingerprint, bytes: plaintext.length };
  if (out !== '-') {
    createFile(out, plaintext, OWNER_ONLY_FILE);
    report(json, { ...facts, file: out }, [
      `${out}: ${facts.bytes} bytes, sealed by the key ${facts.sender}`,
    ]);
  } else if (json) sayJson({ ...facts, plaintext: toBase64url(plaintext) });
  else sayData(plaintext);
}
