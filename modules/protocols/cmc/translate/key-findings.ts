// What a request body by itself shows about its private key (RFC 2797 §3.3).
import type { CertReqMsg } from '#pki/crmf/crmf.js';
import { checkCrmfKey, type CrmfKeyFindings, type OwnKeys } from '#pki/crmf/possession.js';
import { canAgree } from '#pki/crypto/key-agreement.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import { checkDhProof } from '#pki/csr/dh-proof.js';
import { NO_SIGNATURE } from '#pki/csr/pkcs10.js';
import { checkSignature, selfSignatureOf, type Possession } from '#pki/csr/possession.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import type { RequestBody } from '../format/request-body.js';

const byChallenge = (key: PublicKey): Possession =>
  key.type === 'rsa' || canAgree(key) ? { kind: 'deferred', method: 'challenge' } : { kind: 'absent' };

function isOnlyForEncryption({ template }: CertReqMsg, key: PublicKey): boolean {
  if (key.type !== 'rsa' && key.type !== 'ec') return canAgree(key);
  const usages = keyUsagesIn(template.extensions) ?? [];
  return usages.length > 0 && !usages.includes('digitalSignature') && !usages.includes('nonRepudiation');
}

/** §3.3.2 rules out two of CRMF's proofs, and §5.7 adds one. */
function underCmcRules(request: CertReqMsg, key: PublicKey, possession: Possession): Possession {
  const { proof } = request;
  if (proof?.kind === 'signature' && proof.input)
    return { kind: 'invalid', problem: 'CMC does not allow poposkInput. Sign the CertRequest itself.' };
  if (proof?.kind === 'signature' && proof.algorithm.oid === NO_SIGNATURE) return byChallenge(key);
  if (possession.kind === 'deferred' && possession.method === 'encrypted-certificate')
    return {
      kind: 'unsupported',
      problem: 'CMC does not allow proof by an encrypted certificate. Ask for a challenge.',
    };
  return possession.kind === 'absent' && isOnlyForEncryption(request, key) ? byChallenge(key) : possession;
}

export async function examineKey(
  body: RequestBody,
  key: PublicKey,
  ownKeys: OwnKeys,
): Promise<CrmfKeyFindings> {
  if (body.kind === 'crmf') {
    const findings = await checkCrmfKey(body.crmf, key, ownKeys);
    return { ...findings, possession: underCmcRules(body.crmf, key, findings.possession) };
  }
  const { pkcs10 } = body;
  if (pkcs10.signatureAlgorithm.oid === NO_SIGNATURE) return { possession: byChallenge(key), algorithms: [] };
  return {
    possession: (await checkDhProof(pkcs10, ownKeys)) ?? (await checkSignature(selfSignatureOf(pkcs10))),
    algorithms: [],
  };
}
