import { createRequire } from 'node:module';

// The part of pkcs11js that is used. It is declared here so that the package compiles without it.

export type Handle = Buffer;
type Template = { type: number; value?: number | boolean | Buffer }[];
export interface Mechanism {
  mechanism: number;
  parameter?: { type: number; hashAlg: number; mgf: number; saltLen: number };
}

export interface Cryptoki {
  C_Initialize(): void;
  C_Finalize(): void;
  C_GetSlotList(tokenPresent: true): Handle[];
  C_GetTokenInfo(slot: Handle): { label: string };
  C_OpenSession(slot: Handle, flags: number): Handle;
  C_CloseSession(session: Handle): void;
  C_Login(session: Handle, userType: number, pin: string): void;
  C_FindObjectsInit(session: Handle, template: Template): void;
  C_FindObjects(session: Handle, most: number): Handle[];
  C_FindObjectsFinal(session: Handle): void;
  C_GetAttributeValue(session: Handle, object: Handle, template: Template): { value?: Buffer }[];
  C_GenerateKeyPair(session: Handle, how: Mechanism, publicKey: Template, privateKey: Template): unknown;
  C_DestroyObject(session: Handle, object: Handle): void;
  C_SignInit(session: Handle, how: Mechanism, key: Handle): void;
  C_Sign(session: Handle, data: Buffer, output: Buffer): Buffer;
}

export function loadBinding(): { PKCS11: new (module: string) => Cryptoki } {
  try {
    return createRequire(import.meta.url)('pkcs11js');
  } catch (cause) {
    throw new Error('the optional package pkcs11js is absent or not built; run "npm install pkcs11js"', {
      cause,
    });
  }
}

// Numbers from PKCS#11 3.0.

export const CKF = { RW_SESSION: 0x2, SERIAL_SESSION: 0x4 } as const;
export const CKU = { USER: 0x1 } as const;
export const CKO = { PUBLIC_KEY: 0x2, PRIVATE_KEY: 0x3 } as const;
export const CKK = { RSA: 0x0, EC: 0x3, EC_EDWARDS: 0x40 } as const;
export const CKG = { MGF1_SHA256: 0x2, MGF1_SHA384: 0x3 } as const;
export const CKM = {
  RSA_PKCS_KEY_PAIR_GEN: 0x0,
  RSA_PKCS_PSS: 0xd,
  SHA256: 0x250,
  SHA384: 0x260,
  EC_KEY_PAIR_GEN: 0x1040,
  ECDSA: 0x1041,
  EC_EDWARDS_KEY_PAIR_GEN: 0x1055,
  EDDSA: 0x1057,
} as const;
export const CKA = {
  CLASS: 0x0,
  TOKEN: 0x1,
  PRIVATE: 0x2,
  LABEL: 0x3,
  KEY_TYPE: 0x100,
  SENSITIVE: 0x103,
  ENCRYPT: 0x104,
  DECRYPT: 0x105,
  WRAP: 0x106,
  UNWRAP: 0x107,
  SIGN: 0x108,
  SIGN_RECOVER: 0x109,
  VERIFY: 0x10a,
  DERIVE: 0x10c,
  MODULUS: 0x120,
  MODULUS_BITS: 0x121,
  PUBLIC_EXPONENT: 0x122,
  EXTRACTABLE: 0x162,
  EC_PARAMS: 0x180,
  EC_POINT: 0x181,
} as const;
/** pkcs11js's own tag for CK_RSA_PKCS_PSS_PARAMS. */
export const CK_PARAMS_RSA_PSS = 5;

export type Attributes = { readonly [Name in keyof typeof CKA]?: number | boolean | Buffer };

export function template(attributes: Attributes): Template {
  return Object.entries(attributes).map(([name, value]) => ({ type: CKA[name as keyof typeof CKA], value }));
}
