import type { PublicKey } from '../crypto/public-key.js';
import type { Reason } from '../errors.js';
import type { ProseSignature } from '../generated/types.js';
import { checkSignature, proseSignature, readSignature, type Signatory } from './signature.js';

/** A signed format of this project. No MPAI object may have `Type`, so neither can pass for the other. */
export interface Statement {
  Type: string;
  Version: 1;
  KeyID: string;
  Signature: ProseSignature;
}

export function signStatement<S extends Statement>(
  { id, signer }: Signatory,
  content: Omit<S, 'Version' | 'KeyID' | 'Signature'>,
): S {
  const unsigned = { Type: content.Type, Version: 1, ...(content as object), KeyID: id };
  return { ...unsigned, Signature: proseSignature(unsigned, signer) } as S;
}

export function checkStatement(
  statement: Statement,
  key: PublicKey,
  code: Reason = 'InvalidSignature',
): void {
  const what = `the ${statement.Type.replace('mpai-ptf/', '').replaceAll('-', ' ')}`;
  checkSignature(readSignature(statement, statement, statement.KeyID), key, code, what);
}
