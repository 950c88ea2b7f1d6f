// The part of pkcs11js that is used. It is declared here because the package is optional, and so are its types.
import { createRequire } from 'node:module';

export type Handle = Buffer;
export type Template = { type: number; value?: number | boolean | string | Buffer }[];

export interface Cryptoki {
  C_Initialize(options: { flags: number }): void;
  C_Finalize(): void;
  C_GetSlotList(tokenPresent: boolean): Handle[];
  C_GetTokenInfo(slot: Handle): Record<string, unknown>;
  C_OpenSession(slot: Handle, flags: number): Handle;
  C_Login(session: Handle, userType: number, pin: string): void;
  C_FindObjectsInit(session: Handle, template: Template): void;
  C_FindObjects(session: Handle, count: number): Handle[];
  C_FindObjectsFinal(session: Handle): void;
  C_GetAttributeValue(session: Handle, object: Handle, template: Template): { value: Buffer }[];
  C_GenerateKeyPair(session: Handle, how: { mechanism: number }, open: Template, secret: Template): unknown;
  C_SignInit(session: Handle, how: { mechanism: number }, key: Handle): void;
  C_SignAsync(session: Handle, data: Buffer, room: Buffer): Promise<Buffer>;
}

// The values of PKCS#11 2.40.
export const CKF = { OS_LOCKING_OK: 2, RW_SESSION: 2, SERIAL_SESSION: 4 } as const;
export const CKU_USER = 1;
export const CKO = { PUBLIC_KEY: 2, PRIVATE_KEY: 3 } as const;
export const CKK = { RSA: 0, EC: 3 } as const;
export const CKM = { RSA_PKCS_KEY_PAIR_GEN: 0, RSA_PKCS: 1, EC_KEY_PAIR_GEN: 0x1040, ECDSA: 0x1041 } as const;
export const CKA = {
  CLASS: 0,
  TOKEN: 1,
  PRIVATE: 2,
  LABEL: 3,
  KEY_TYPE: 0x100,
  ID: 0x102,
  SENSITIVE: 0x103,
  DECRYPT: 0x105,
  UNWRAP: 0x107,
  SIGN: 0x108,
  VERIFY: 0x10a,
  MODULUS: 0x120,
  MODULUS_BITS: 0x121,
  PUBLIC_EXPONENT: 0x122,
  EXTRACTABLE: 0x162,
  EC_PARAMS: 0x180,
  EC_POINT: 0x181,
} as const;

type Library = new (path: string) => Cryptoki;

function loadPackage(): Library {
  try {
    return (createRequire(import.meta.url)('pkcs11js') as { PKCS11: Library }).PKCS11;
  } catch (error) {
    throw new Error(
      'the optional package pkcs11js is not installed; install Enrollgate again where there is a C++ compiler',
      { cause: error },
    );
  }
}

export function loadCryptoki(modulePath: string): Cryptoki {
  const library = new (loadPackage())(modulePath);
  library.C_Initialize({ flags: CKF.OS_LOCKING_OK });
  return library;
}
