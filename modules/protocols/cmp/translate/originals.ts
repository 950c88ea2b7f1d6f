// What an RA adds when it changes its client's request.
import { Refusal } from '#enrollment/refusal.js';
import {
  controlValue,
  CrmfControl,
  readCertReqMsg,
  readCertRequest,
  type CertReqMsg,
  type CertTemplate,
} from '#pki/crmf/crmf.js';
import { sameKey, type PublicKey } from '#pki/crypto/public-key.js';
import { readPkcs10 } from '#pki/csr/pkcs10.js';
import { checkCrmfSignature, checkSignature, selfSignatureOf, type Possession } from '#pki/csr/possession.js';
import { formatGeneralName } from '#pki/x509/general-name.js';
import { formatName, type Name } from '#pki/x509/name.js';
import { InfoType, infoValue, readEnvelope, type Envelope } from '../format/message.js';
import type { VerifiedMessage } from '../process/exchange.js';
import { isRequestType } from '../transaction/parts.js';

export interface Original {
  readonly notes: readonly (readonly [string, string])[];
  /** Set where the client's own signature on its request fails, whatever the RA says. */
  readonly failedProof?: Possession;
}

/** RFC 4211 §7.2: the RA's template stands in regInfo, so that the client's proof stays whole. */
export function templateOf({ sender }: VerifiedMessage, { template, regInfo }: CertReqMsg): CertTemplate {
  const changed = sender.requester.kind === 'ra' && controlValue(regInfo, CrmfControl.certReq);
  if (!changed) return template;
  const own = readCertRequest(changed).template;
  if (own.publicKey && !(template.publicKey && sameKey(own.publicKey, template.publicKey)))
    throw new Refusal('possession-failed', 'The certReq in regInfo has another key than the request.');
  return { ...own, publicKey: template.publicKey };
}

async function requestFor(
  key: PublicKey,
  envelope: Envelope,
): Promise<{ subject?: Name; proof?: Possession } | undefined> {
  const { type, content } = envelope.body();
  if (!isRequestType(type)) return undefined;
  if (type === 'p10cr') {
    const request = readPkcs10(content);
    return sameKey(request.publicKey, key)
      ? { subject: request.subject, proof: await checkSignature(selfSignatureOf(request)) }
      : undefined;
  }
  const request = content.children
    .map(readCertReqMsg)
    .find(({ template }) => template.publicKey && sameKey(template.publicKey, key));
  const proof =
    request?.proof?.kind === 'signature' ? await checkCrmfSignature(request, request.proof) : undefined;
  return request && { subject: request.template.subject, proof };
}

/** RFC 4210 §5.1.3.4. Only an RA's word on what the original was counts. */
export async function originalOf(
  { sender, envelope }: VerifiedMessage,
  key: PublicKey,
): Promise<Original | undefined> {
  const value =
    sender.requester.kind === 'ra' && infoValue(envelope.header.generalInfo, InfoType.origPkiMessage);
  if (!value) return undefined;
  for (const original of value.items('origPKIMessage').map(readEnvelope)) {
    const request = await requestFor(key, original);
    if (!request) continue;
    const { subject, proof } = request;
    return {
      notes: [
        ['original sender', formatGeneralName(original.header.sender)],
        ['original subject', subject ? formatName(subject) : ''],
        ['original proof', proof?.kind ?? 'no signature'],
      ],
      failedProof:
        proof?.kind === 'invalid' ? { ...proof, problem: `In origPKIMessage: ${proof.problem}` } : undefined,
    };
  }
  throw new Refusal('possession-failed', 'The origPKIMessage holds no request for this key.');
}
