import { Injectable } from '@nestjs/common';
import { GatewayCredentials } from '../../../src/issuers/gateway-credentials.js';
import type { CertReqMsg } from '../../../src/pki/crmf.js';
import { checkDhProof, type DhProof } from '../../../src/pki/dh-proof.js';
import { keyUsagesIn } from '../../../src/pki/extensions.js';
import { canAgree } from '../../../src/pki/key-agreement.js';
import { checkCrmfSignature, checkPkcs10Signature, type Possession } from '../../../src/pki/possession.js';
import type { PublicKey } from '../../../src/pki/public-key.js';
import { NO_SIGNATURE } from './format/identifiers.js';
import type { RequestBody } from './format/request-body.js';

const ABSENT: Possession = { kind: 'absent' };
const CHALLENGE_RESPONSE = 1;

const byChallenge = (key: PublicKey): Possession =>
  key.type === 'rsa' || canAgree(key) ? { kind: 'deferred', method: 'challenge' } : ABSENT;

const invalid = (problem: string): Possession => ({ kind: 'invalid', problem });

function isOnlyForEncryption({ template }: CertReqMsg, key: PublicKey): boolean {
  if (key.type !== 'rsa' && key.type !== 'ec') return canAgree(key);
  const usages = keyUsagesIn(template.extensions) ?? [];
  return usages.length > 0 && !usages.includes('digitalSignature') && !usages.includes('nonRepudiation');
}

/** What a request body by itself shows about its private key (RFC 2797 §3.3). */
@Injectable()
export class Possessions {
  constructor(private readonly credentials: GatewayCredentials) {}

  async of(body: RequestBody, key: PublicKey): Promise<Possession> {
    if (body.kind === 'crmf') return this.ofCrmf(body.crmf, key);
    const { pkcs10 } = body;
    if (pkcs10.signatureAlgorithm.oid === NO_SIGNATURE) return byChallenge(key);
    return (await this.ofAgreement(pkcs10)) ?? checkPkcs10Signature(pkcs10);
  }

  private async ofCrmf(request: CertReqMsg, publicKey: PublicKey): Promise<Possession> {
    const { proof, requestBytes, template } = request;
    if (!proof) return isOnlyForEncryption(request, publicKey) ? byChallenge(publicKey) : ABSENT;
    if (proof.kind === 'raVerified') return proof;
    if (proof.kind === 'signature') {
      if (proof.input) return invalid('CMC does not allow poposkInput. Sign the CertRequest itself.');
      const { algorithm: signatureAlgorithm, signature } = proof;
      if (signatureAlgorithm.oid === NO_SIGNATURE) return byChallenge(publicKey);
      const signed = {
        signedBytes: requestBytes,
        signatureAlgorithm,
        signature,
        publicKey,
        subject: template.subject,
      };
      return (await this.ofAgreement(signed)) ?? checkCrmfSignature(request, proof);
    }
    if (proof.choice.contextTag === 1 && proof.choice.number('subsequent message') === CHALLENGE_RESPONSE)
      return byChallenge(publicKey);
    return {
      kind: 'unsupported',
      problem: 'CMC does not allow proof by an encrypted certificate. Ask for a challenge.',
    };
  }

  private ofAgreement(proof: DhProof): Promise<Possession | undefined> {
    return checkDhProof(proof, () => this.credentials.decryptionKeys());
  }
}
