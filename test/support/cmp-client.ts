import type { KeyObject } from 'node:crypto';
import * as der from '#pki/asn1/der.js';
import { createSigner } from '#pki/crypto/signature.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { newEcKey } from './cmp-crypto.js';
import { cmpMessage, IMPLICIT_CONFIRM, ir, sendCmp, type MessageOptions } from './cmp-messages.js';
import type { TestGateway } from './test-gateway.js';

/** The options for a message that is signed under this certificate. */
export const asHolder = (certificate: Certificate, key: KeyObject) => ({
  sender: formatName(certificate.subject),
  signer: createSigner(key),
  extraCerts: [certificate.der],
});

/** certDetails that name a certificate by issuer and serial number. */
export const certDetails = ({ issuer, serial }: Certificate) =>
  der.sequence(der.implicit(1, der.integer(serial)), der.explicit(3, issuer.der));

/** The steps that tests with messages built field by field have in common. */
export function cmpClient(gateway: TestGateway) {
  const send = (message: Buffer | Promise<Buffer>, path?: string) => sendCmp(gateway, message, path);
  const stored = ({ serial }: Certificate) => gateway.certificate(formatSerial(serial));
  return {
    send,
    stored,
    statusOf: async (certificate: Certificate) => (await stored(certificate)).status,
    certConf: (options: MessageOptions, ...statuses: Buffer[]) =>
      send(cmpMessage('certConf', der.sequenceOf(statuses), options)),
    pollReq: (options: MessageOptions, ...ids: number[]) =>
      send(cmpMessage('pollReq', der.sequenceOf(ids.map((id) => der.sequence(der.integer(id)))), options)),
    rr: (options: MessageOptions, ...revDetails: der.Part[]) =>
      send(cmpMessage('rr', der.sequence(der.sequence(...revDetails)), options)),
    async enroll(subject: string, { profile = 'default', key = newEcKey() } = {}) {
      const token = await gateway.token({ profile });
      const answer = await send(
        ir({ token, generalInfo: [IMPLICIT_CONFIRM] }, { subject, signer: createSigner(key) }),
      );
      const certificate = answer.certificate!;
      return { token, key, certificate, signed: asHolder(certificate, key) };
    },
    /** The newest request with this subject, as it is stored. */
    async requestOf(subject: string) {
      return (
        await gateway.sql('SELECT * FROM requests WHERE subject = $1 ORDER BY id DESC LIMIT 1', [subject])
      )[0];
    },
  };
}
