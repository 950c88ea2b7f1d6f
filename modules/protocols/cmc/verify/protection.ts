import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Authenticator, type Authenticated } from '#enrollment/credentials/authenticator.js';
import type { Arrival } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import { Transactions } from '#enrollment/transactions.js';
import type { Attribute } from '#pki/asn1/attributes.js';
import {
  algorithmsOf,
  verifyAuthenticatedData,
  type AuthenticatedData,
} from '#pki/cms/authenticated-data.js';
import { ContentType } from '#pki/cms/content-info.js';
import {
  certificateOf,
  digestsOf,
  verifySigner,
  type SignedData,
  type SignerInfo,
} from '#pki/cms/signed-data.js';
import { readCipher } from '#pki/crypto/cipher.js';
import { keyIdentifier, sameKey, type PublicKey } from '#pki/crypto/public-key.js';
import { NO_SIGNATURE } from '#pki/csr/pkcs10.js';
import { attempt, ignoreBadInput } from '#pki/errors.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { subjectKeyIdentifierIn } from '#pki/x509/extensions.js';
import { sameName } from '#pki/x509/name.js';
import { CmcFailure } from '../answer/failure.js';
import { valuesOf, WHOLE_MESSAGE, type PkiData } from '../format/pki-data.js';
import { isKnownBody, templateOf } from '../format/request-body.js';
import type { FailInfo } from '../format/status.js';
import type { Wrapping } from '../format/wrappings.js';

/** Bounds the signature checks for a signer that has no certificate. */
const MAX_KEY_CANDIDATES = 4;

/** What the wrappings of a PKIData prove. */
export interface Protection {
  readonly credential?: Authenticated;
  readonly certificate?: Certificate;
  /** The keys that signed, certified or not. */
  readonly keys: readonly PublicKey[];
  /** For AuthenticatedData: the token's secret, and the password made from it. */
  readonly mac?: { readonly secret: Buffer; readonly password: Buffer };
  readonly algorithms: readonly string[];
  readonly unsignedAttributes: readonly Attribute[];
  /** Set where a signature verifies under a certificate that is not trusted. */
  readonly distrust?: Refusal;
}

const UNPROTECTED: Protection = { keys: [], algorithms: [], unsignedAttributes: [] };

/** RFC 5272 §3.2.1.3.4 and §6.1.4 give these failures codes of their own. */
const failingAs =
  (failInfo: FailInfo) =>
  (error: unknown): never => {
    if (!(error instanceof Refusal) || error.reason !== 'authentication-failed') throw error;
    throw new CmcFailure(error.reason, error.message, { failInfo, parts: [WHOLE_MESSAGE] });
  };

/** A key that may sign without a certificate, and the key identifier that its request states. */
interface Candidate {
  readonly publicKey: PublicKey;
  readonly stated?: Buffer;
}

const requestedKeys = ({ requests }: PkiData): Candidate[] =>
  requests
    .filter(isKnownBody)
    .map(templateOf)
    .flatMap(({ publicKey, extensions }) =>
      publicKey ? [{ publicKey, stated: attempt(() => subjectKeyIdentifierIn(extensions)) }] : [],
    );

/** RFC 2797 §4.2: the key of a request signs. Some libraries need a self-signed certificate to do so. */
async function uncertifiedKeyOf(
  data: SignedData,
  signer: SignerInfo,
  candidates: readonly Candidate[],
): Promise<PublicKey | undefined> {
  const { identifier } = signer;
  const enclosed = certificateOf(data, signer);
  if (enclosed ? !sameName(enclosed.issuer, enclosed.subject) : !Buffer.isBuffer(identifier))
    return undefined;
  const isLikely = ({ publicKey, stated }: Candidate): boolean =>
    Buffer.isBuffer(identifier) && !enclosed
      ? identifier.equals(stated ?? keyIdentifier(publicKey))
      : !!enclosed && sameKey(publicKey, enclosed.publicKey);
  const inOrder = [...new Set([...candidates.filter(isLikely), ...candidates])];
  for (const { publicKey } of inOrder.slice(0, MAX_KEY_CANDIDATES))
    if (await verifySigner(data, signer, publicKey).catch(ignoreBadInput)) return publicKey;
  return undefined;
}

/** Verifies every signature and MAC around a PKIData. */
@Injectable()
export class ProtectionVerifier {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly transactions: Transactions,
    private readonly settings: Settings,
  ) {}

  /**
   * The innermost wrapping names the sender: anyone can add or strip an outer one.
   * @param isWitnessed an RA vouches for the sender, whose secret may be known only to that RA.
   */
  async verify(
    wrappings: readonly Wrapping[],
    body: PkiData,
    arrival: Arrival,
    isWitnessed: boolean,
  ): Promise<Protection> {
    if (wrappings.length === 0) return UNPROTECTED;
    const uncertified = [...requestedKeys(body), ...(await this.pendingKeys(body))];
    const all: Protection[] = [];
    for (const { kind, data } of wrappings) {
      if (kind === 'signed') all.push(await this.ofSignatures(data, uncertified, arrival));
      else if (kind === 'authenticated')
        all.push(isWitnessed ? UNPROTECTED : await this.ofMac(data, body, arrival));
      else all.push({ ...UNPROTECTED, algorithms: [readCipher(data.algorithm).cipher.name] });
    }
    return {
      ...UNPROTECTED,
      ...all.at(-1),
      algorithms: all.flatMap(({ algorithms }) => algorithms),
      distrust: isWitnessed ? undefined : all.find(({ distrust }) => distrust)?.distrust,
    };
  }

  /** Windows signs a renewal with both keys, and puts a no-signature signer beside an RA. */
  private async ofSignatures(
    data: SignedData,
    uncertified: readonly Candidate[],
    arrival: Arrival,
  ): Promise<Protection> {
    const all: Protection[] = [];
    for (const signer of data.signers.filter(
      ({ signatureAlgorithm }) => signatureAlgorithm.oid !== NO_SIGNATURE,
    )) {
      // RFC 5652 §5.3: without them nothing binds the content type.
      if (!signer.signedBytes && data.contentType !== ContentType.data)
        throw new Refusal('malformed', 'The signature over a CMC request needs signed attributes.');
      const algorithms = digestsOf(signer);
      const ownKey = await uncertifiedKeyOf(data, signer, uncertified);
      const proven = ownKey ? { keys: [ownKey] } : await this.ofCertificate(data, signer, arrival);
      all.push({ ...UNPROTECTED, ...proven, algorithms });
    }
    const main =
      all.find(({ credential }) => credential?.requester.kind === 'ra') ??
      all.find(({ credential }) => credential);
    return {
      ...main,
      keys: all.flatMap(({ keys }) => keys),
      algorithms: all.flatMap(({ algorithms }) => algorithms),
      unsignedAttributes: data.signers.flatMap(({ unsignedAttributes }) => unsignedAttributes),
      distrust: all.find(({ distrust }) => distrust)?.distrust,
    };
  }

  private async ofCertificate(
    data: SignedData,
    signer: SignerInfo,
    arrival: Arrival,
  ): Promise<Partial<Protection>> {
    const { identifier } = signer;
    const hint = Buffer.isBuffer(identifier) ? { keyIdentifier: identifier } : { id: identifier };
    try {
      const { certificate, ...credential } = await this.authenticator.signer(
        arrival,
        hint,
        data.certificates,
        ({ publicKey }) => verifySigner(data, signer, publicKey),
      );
      return { credential, certificate, keys: [certificate.publicKey] };
    } catch (error) {
      const isDistrust =
        error instanceof Refusal && ['untrusted-signer', 'signer-revoked'].includes(error.reason);
      return isDistrust ? { distrust: error } : failingAs('badMessageCheck')(error);
    }
  }

  /** A query may be signed by the key of the request that it asks about. */
  private async pendingKeys({ controls }: PkiData): Promise<Candidate[]> {
    const candidates: Candidate[] = [];
    for (const token of valuesOf(controls, 'queryPending').slice(
      0,
      this.settings.limits.requestsPerMessage,
    )) {
      const publicKey = (await this.transactions.findRequest(token.content.toString()))?.publicKey();
      if (publicKey) candidates.push({ publicKey });
    }
    return candidates;
  }

  /** RFC 5272 §3.2: the password is the identification followed by the secret. */
  private async ofMac(data: AuthenticatedData, body: PkiData, arrival: Arrival): Promise<Protection> {
    const reference = valuesOf(body.controls, 'identification')[0]?.text('identification');
    if (reference === undefined)
      throw new CmcFailure(
        'malformed',
        "AuthenticatedData needs the token's reference in an identification control.",
        {
          failInfo: 'authDataFail',
        },
      );
    const algorithms = algorithmsOf(data);
    let mac: Protection['mac'];
    const credential = await this.authenticator
      .token(arrival, reference, (secret) => {
        mac = { secret, password: Buffer.concat([Buffer.from(reference), secret]) };
        return verifyAuthenticatedData(data, mac.password, this.settings.limits.macIterations);
      })
      .catch(failingAs('authDataFail'));
    return { ...UNPROTECTED, credential, mac, algorithms };
  }
}
