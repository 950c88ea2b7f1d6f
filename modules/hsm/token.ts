import { randomBytes } from 'node:crypto';
import { endianness } from 'node:os';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import type { KeySpec } from '#pki/crypto/key-generation.js';
import { CURVES, RSA_ENCRYPTION } from '#pki/crypto/public-key.js';
import { messageOf } from '#runtime/operator-error.js';
import { CKA, CKF, CKK, CKM, CKO, CKU_USER, loadCryptoki } from './cryptoki.js';
import type { Cryptoki, Handle, Template } from './cryptoki.js';
import type { KeyLocation } from './key-location.js';

const EC_PUBLIC_KEY = '1.2.840.10045.2.1';
/** As many as Node has threads to sign on. */
const MAX_SESSIONS = 4;
const MAX_SIGNATURE_BYTES = 2048;

export type TokenKeyType = 'rsa' | 'ec';

export const unsignedInteger = (bytes: Buffer): Buffer => der.integer(BigInt(`0x${bytes.toString('hex')}`));

/** CKA_EC_POINT is an OCTET STRING, but some tokens give the bare point, whose length is its own. */
const barePoint = (value: Buffer): Buffer =>
  [65, 97, 129, 133].includes(value.length) ? value : Asn1.parse(value, 'point').octets('point');

/** A CK_ULONG has the machine's own size and byte order. */
const nativeNumber = (value: Buffer): number =>
  parseInt((endianness() === 'LE' ? Buffer.from(value).reverse() : value).toString('hex'), 16);

/** Nothing for a slot whose token cannot be read, such as another card in the same machine. */
function tokenInfo(library: Cryptoki, slot: Handle): Record<string, unknown> {
  try {
    return library.C_GetTokenInfo(slot);
  } catch (error) {
    if (/^CKR_TOKEN_NOT_(RECOGNIZED|PRESENT)$/.test(messageOf(error))) return {};
    throw error;
  }
}

function findSlot(library: Cryptoki, wanted: KeyLocation['token']): Handle {
  const [slot, another] = library.C_GetSlotList(true).filter((candidate) => {
    const info = tokenInfo(library, candidate);
    return Object.entries(wanted).every(
      ([field, value]) => field in info && String(info[field]).replace(/(?<![\0 ])[\0 ]+$/, '') === value,
    );
  });
  if (!slot) throw new Error('no such token is present');
  if (another) throw new Error('several tokens match; add serial= to the URI');
  return slot;
}

/** One key in a token, logged in. Its calls block, so it lives in a process of its own. */
export class Token {
  private readonly library: Cryptoki;
  private readonly slot: Handle;
  /** Holds the login, and serves everything but signing. */
  private readonly session: Handle;
  private readonly lanes: Promise<Handle>[] = [];
  private turn = 0;
  private key: Handle | undefined;

  constructor(private readonly location: KeyLocation) {
    this.library = loadCryptoki(location.modulePath);
    process.on('exit', () => this.library.C_Finalize());
    this.slot = findSlot(this.library, location.token);
    this.session = this.openSession();
    this.library.C_Login(this.session, CKU_USER, location.pin);
  }

  /** It is read and not searched for, since a YubiHSM ignores the type in a search. */
  keyType(): TokenKeyType {
    const type = nativeNumber(this.read(this.privateKey(), CKA.KEY_TYPE));
    if (type === CKK.RSA) return 'rsa';
    if (type === CKK.EC) return 'ec';
    throw new Error('it is neither an RSA nor an ECDSA key');
  }

  /** As a SubjectPublicKeyInfo. */
  publicKey(): Buffer {
    const key = this.privateKey();
    if (this.keyType() === 'rsa') {
      const numbers = [CKA.MODULUS, CKA.PUBLIC_EXPONENT].map((type) => unsignedInteger(this.read(key, type)));
      return der.sequence(encodeAlgorithm(RSA_ENCRYPTION, der.NULL), der.bitString(der.sequenceOf(numbers)));
    }
    const half = this.publicHalfOf(key);
    return der.sequence(
      encodeAlgorithm(EC_PUBLIC_KEY, this.read(half, CKA.EC_PARAMS)),
      der.bitString(barePoint(this.read(half, CKA.EC_POINT))),
    );
  }

  /** Makes a key that can only sign, and never leave the token. Returns the public key. */
  generate(spec: KeySpec): Buffer {
    if (this.find(CKO.PRIVATE_KEY, this.names()).length > 0)
      throw new Error('it exists already; leave out --key to use it');
    const curve = Object.keys(CURVES).find((oid) => CURVES[oid] === spec);
    if (!curve && !spec.startsWith('rsa-')) throw new Error('a key in a token must be RSA or ECDSA');
    const shape: Template = curve
      ? [{ type: CKA.EC_PARAMS, value: der.oid(curve) }]
      : [
          { type: CKA.MODULUS_BITS, value: Number(spec.slice('rsa-'.length)) },
          { type: CKA.PUBLIC_EXPONENT, value: Buffer.of(1, 0, 1) },
        ];
    const names = [...this.names(), ...this.newId()];
    const flags = (value: boolean, ...types: number[]): Template => types.map((type) => ({ type, value }));
    this.library.C_GenerateKeyPair(
      this.library.C_OpenSession(this.slot, CKF.SERIAL_SESSION | CKF.RW_SESSION),
      { mechanism: curve ? CKM.EC_KEY_PAIR_GEN : CKM.RSA_PKCS_KEY_PAIR_GEN },
      [...names, ...shape, ...flags(true, CKA.TOKEN, CKA.VERIFY)],
      [
        ...names,
        ...flags(true, CKA.TOKEN, CKA.PRIVATE, CKA.SENSITIVE, CKA.SIGN),
        ...flags(false, CKA.EXTRACTABLE, CKA.DECRYPT, CKA.UNWRAP),
      ],
    );
    return this.publicKey();
  }

  /** Takes a DigestInfo for RSA and a hash for ECDSA. A session does one thing at a time, so each has a queue. */
  sign(type: TokenKeyType, input: Buffer): Promise<Buffer> {
    const lane = this.turn++ % MAX_SESSIONS;
    const free = this.lanes[lane] ?? Promise.resolve(this.openSession());
    const signature = free.then((session) => {
      const mechanism = type === 'rsa' ? CKM.RSA_PKCS : CKM.ECDSA;
      this.library.C_SignInit(session, { mechanism }, this.privateKey());
      return this.library.C_SignAsync(session, input, Buffer.alloc(MAX_SIGNATURE_BYTES));
    });
    const next = (): Promise<Handle> => free;
    this.lanes[lane] = signature.then(next, next);
    return signature;
  }

  /** A write-protected token has only read-only sessions, and AWS CloudHSM refuses those with CKR_FUNCTION_FAILED. */
  private openSession(): Handle {
    try {
      return this.library.C_OpenSession(this.slot, CKF.SERIAL_SESSION);
    } catch {
      return this.library.C_OpenSession(this.slot, CKF.SERIAL_SESSION | CKF.RW_SESSION);
    }
  }

  /** A YubiHSM chooses an id of two bytes. It would cut a longer one, or need the right to store a further object. */
  private newId(): Template {
    const choosesItself = String(tokenInfo(this.library, this.slot).manufacturerID).startsWith('Yubico');
    return this.location.id || choosesItself ? [] : [{ type: CKA.ID, value: randomBytes(16) }];
  }

  /** Tools give both halves one id or one label, and nothing makes either unique. */
  private publicHalfOf(key: Handle): Handle {
    const [id, label] = [CKA.ID, CKA.LABEL].map((type): Template => {
      const value = this.read(key, type);
      return value.length > 0 ? [{ type, value }] : [];
    }) as [Template, Template];
    for (const template of [[...id, ...label], id, label]) {
      const [half, another] = template.length > 0 ? this.find(CKO.PUBLIC_KEY, template) : [];
      if (half && !another) return half;
    }
    throw new Error('the token holds no public key that has its id or label, or several');
  }

  private privateKey(): Handle {
    if (this.key) return this.key;
    const [key, another] = this.find(CKO.PRIVATE_KEY, this.names());
    if (!key) throw new Error('the token holds no such key');
    if (another) throw new Error('several keys match; add id= to the URI');
    return (this.key = key);
  }

  private names(): Template {
    const { label, id } = this.location;
    return [
      ...(label ? [{ type: CKA.LABEL, value: Buffer.from(label) }] : []),
      ...(id ? [{ type: CKA.ID, value: Buffer.from(id, 'hex') }] : []),
    ];
  }

  /** At most two, which is enough to tell one from several. A token may hand them out one at a time. */
  private find(objectClass: number, template: Template): Handle[] {
    this.library.C_FindObjectsInit(this.session, [{ type: CKA.CLASS, value: objectClass }, ...template]);
    try {
      const first = this.library.C_FindObjects(this.session, 1);
      return first.length > 0 ? [...first, ...this.library.C_FindObjects(this.session, 1)] : [];
    } finally {
      this.library.C_FindObjectsFinal(this.session);
    }
  }

  private read(object: Handle, type: number): Buffer {
    return this.library.C_GetAttributeValue(this.session, object, [{ type }])[0]?.value ?? Buffer.of();
  }
}
