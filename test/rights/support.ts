// Short words for what the tests of rights do again and again.
import { afterEach } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { createSigner } from '#pki/crypto/signature.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { crlEntryExtensions } from '#pki/x509/crl-builder.js';
import { encodeExtensions } from '#pki/x509/extension-builder.js';
import { REASON_CODES } from '#pki/x509/revocation-reason.js';
import { formatSerial } from '#pki/x509/serial.js';
import { fullRequest, nonce } from '../support/cmc-messages.js';
import { asHolder, certDetails, cmpClient } from '../support/cmp-client.js';
import { caProtEncCert, encryptedValue, newEcKey, pkcs8 } from '../support/cmp-crypto.js';
import { cmpMessage, IMPLICIT_CONFIRM, readAnswer, request, typeAndValue } from '../support/cmp-messages.js';
import type { TestGateway } from '../support/test-gateway.js';

export const oldCertId = ({ issuer, serial }: Certificate) =>
  typeAndValue(CrmfControl.oldCertId, der.sequence(der.explicit(4, issuer.der), der.integer(serial)));

export const revDetails = (certificate: Certificate, reason = 'superseded') =>
  der.sequence(der.sequence(certDetails(certificate), encodeExtensions(crlEntryExtensions({ reason }))));

export function rightsClient(gateway: TestGateway) {
  const client = cmpClient(gateway);
  afterEach(() => void (gateway.clock.offset = 0));

  /** The answer, with what it takes to sign under the certificate in it. */
  async function ask(type, options, { key = newEcKey(), path = undefined, ...wishes } = {}) {
    const { generalInfo = [], ...rest } = options;
    const header = { ...rest, generalInfo: [IMPLICIT_CONFIRM, ...generalInfo] };
    const answer = await client.send(request(type, header, { signer: createSigner(key), ...wishes }), path);
    return { ...answer, key, signed: answer.certificate && asHolder(answer.certificate, key) };
  }
  const serialOf = ({ serial }: Certificate) => ({ serial: formatSerial(serial) });

  return {
    ...client,
    ask,
    renew: (options, old: Certificate, wishes = {}) =>
      ask('kur', options, { subject: null, controls: [oldCertId(old)], ...wishes }),
    revoke: (options, certificate: Certificate, reason?: string) =>
      client.send(cmpMessage('rr', revDetails(certificate, reason), options)),
    revokeAsOperator: (certificate: Certificate, reason) =>
      gateway.get(Certificates).revoke('test', operatorOrigin('test'), serialOf(certificate), reason),
    grantRa: (certificate: Certificate, ...profiles: string[]) =>
      gateway.get(Certificates).setRaProfiles('test', serialOf(certificate), profiles),
    /** The answer to the one message inside. */
    async nest(ra, message) {
      const answer = await client.send(cmpMessage('nested', der.sequence(await message), ra));
      return answer.type === 'nested' ? readAnswer(answer.content.children[0].bytes) : answer;
    },
    archiving: async (key) =>
      typeAndValue(
        CrmfControl.pkiArchiveOptions,
        der.explicit(0, encryptedValue(pkcs8(key), await caProtEncCert(gateway))),
      ),
    passphrase: async (text: string) =>
      typeAndValue('1.3.6.1.5.5.7.4.12', encryptedValue(Buffer.from(text), await caProtEncCert(gateway))),
  };
}

/** A CMC message that revokes these certificates by their revocation secret. */
export const inTheClear = (secret: string, ...certificates: Certificate[]) =>
  fullRequest(
    {
      controls: [
        nonce(),
        ...certificates.map(({ issuer, serial }) => [
          'revokeRequest',
          der.sequence(
            issuer.der,
            der.integer(serial),
            der.enumerated(REASON_CODES.superseded),
            der.octetString(Buffer.from(secret)),
          ),
        ]),
      ],
    },
    {},
  );
