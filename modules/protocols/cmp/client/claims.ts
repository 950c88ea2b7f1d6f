// What an answer says, read before it is believed.
import type { Asn1 } from '#pki/asn1/asn1.js';
import { readCertificate, type Certificate } from '#pki/x509/certificate.js';
import type { Envelope } from '../format/message.js';
import { readStatus } from '../format/status.js';
import type { StatusInfo } from './errors.js';

/** The fields of the first CertResponse (RFC 4210 §5.3.4), which are certReqId, status and certificate. */
function responseIn(envelope: Envelope): readonly Asn1[] {
  const { type, content } = envelope.body();
  const isResponse = type === 'ip' || type === 'cp' || type === 'kup';
  return (isResponse ? content.children.at(-1)?.children[0]?.children : undefined) ?? [];
}

export function statusIn(envelope: Envelope): StatusInfo | undefined {
  const { type, content } = envelope.body();
  if (type === 'error') return readStatus(content.fields('error body').next('status'));
  const status = type === 'rp' ? content.children[0]?.children[0] : responseIn(envelope)[1];
  return status && readStatus(status);
}

export function certificateIn(envelope: Envelope): Certificate | undefined {
  const plain = responseIn(envelope)[2]?.fields('CertifiedKeyPair').explicit(0);
  return plain && readCertificate(plain);
}
