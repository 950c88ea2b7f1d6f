import { Injectable } from '@nestjs/common';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { Issuers } from '#issuers/issuers.js';
import { keyUpdateOf } from '#issuers/links.js';
import * as der from '#pki/asn1/der.js';
import { sameKey } from '#pki/crypto/public-key.js';
import { readCertificate, type Certificate } from '#pki/x509/certificate.js';
import { GeneralInfo } from '../format/info-types.js';
import { encodeKeyUpdateAnnouncement, encodeRootKeyUpdate } from '../format/key-update.js';
import { encodeInfo } from '../format/message.js';
import { InfoHandlers, type InfoQuestion } from './info-handlers.js';

/** RFC 9810 §5.3.19.14 */
const caCertificates = ({ ca }: InfoQuestion): Buffer =>
  encodeInfo(GeneralInfo.caCerts, der.sequenceOf(ca.issuer.current.chain.map((link) => link.der)));

/** RFC 4210 §5.3.19.5 */
function latestKeyUpdate({ ca }: InfoQuestion): Buffer {
  const update = keyUpdateOf(ca.issuer.current);
  return encodeInfo(GeneralInfo.caKeyUpdateInfo, update && encodeKeyUpdateAnnouncement(update));
}

/** The certificates of the CA and of the gateway. */
@Injectable()
export class CaInfos {
  constructor(
    infos: InfoHandlers,
    private readonly gatewayKeys: GatewayKeys,
    private readonly issuers: Issuers,
  ) {
    infos.add(GeneralInfo.caProtEncCert, (question) => this.encryptionCertificate(question));
    infos.add(GeneralInfo.caKeyUpdateInfo, latestKeyUpdate);
    infos.add(GeneralInfo.caCerts, caCertificates);
    infos.add(GeneralInfo.rootCaCert, (question) =>
      this.rootUpdate(question, question.value && readCertificate(question.value)),
    );
    // Clients written before RFC 9480 was final ask by the type of the answer.
    infos.add(GeneralInfo.rootCaKeyUpdate, (question) => this.rootUpdate(question, undefined));
  }

  /** RFC 4210 §5.3.19.1. It has room for one certificate, so those for key agreement go into extraCerts. */
  private async encryptionCertificate({ ca, enclose }: InfoQuestion): Promise<Buffer> {
    const transport = await this.gatewayKeys.encryptionKey(ca.issuer, 'rsa');
    enclose((await this.gatewayKeys.encryptionKey(ca.issuer, 'ecdh')).chain);
    if (ca.profile.keys.types.includes('dh'))
      enclose((await this.gatewayKeys.encryptionKey(ca.issuer, 'dh')).chain);
    return encodeInfo(GeneralInfo.caProtEncCert, transport.certificate.der);
  }

  /** RFC 9810 §5.3.19.15: one step on from the client's root, since only that step verifies under it. */
  private async rootUpdate({ ca }: InfoQuestion, held: Certificate | undefined): Promise<Buffer> {
    let next = held ? undefined : ca.issuer.current;
    if (held) {
      const namesakes = await this.issuers.keysNamed(held.subject);
      const old = namesakes.find(({ certificate }) => sameKey(certificate.publicKey, held.publicKey));
      next = namesakes.find((key) => key.issuer === old?.issuer && key.generation === old.generation + 1);
    }
    const update = next && keyUpdateOf(next);
    return encodeInfo(GeneralInfo.rootCaKeyUpdate, update && encodeRootKeyUpdate(update));
  }
}
