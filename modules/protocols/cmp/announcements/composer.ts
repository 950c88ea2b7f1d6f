import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { Reply } from '#dispatch/protocol.js';
import type { AnnouncementContent } from '#enrollment/certificates/announcement-contents.js';
import { RespondingCas } from '#enrollment/responding-ca.js';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import type { Issuer, Responder } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import { linksToCurrent } from '#issuers/links.js';
import * as der from '#pki/asn1/der.js';
import { keyIdentifierOf } from '#pki/x509/certificate.js';
import { sameName, type Name } from '#pki/x509/name.js';
import { Clock } from '#runtime/clock.js';
import { ECHO_LIMITS } from '../answer/answers.js';
import { encodeMessage, NULL_NAME } from '../format/message-builder.js';
import { MEDIA_TYPE } from '../format/message.js';
import { announcementBody } from './bodies.js';

export interface Audience {
  readonly issuer: string;
  readonly pvno: number;
  /** For one holder, who is written to as in any answer under its profile. */
  readonly holder?: { readonly name: Name; readonly profile: string };
}

/** Makes a signed PKIMessage (RFC 4210 §5.1) of an announcement. */
@Injectable()
export class AnnouncementComposer {
  constructor(
    private readonly issuers: Issuers,
    private readonly gatewayKeys: GatewayKeys,
    private readonly cas: RespondingCas,
    private readonly clock: Clock,
  ) {}

  async compose(content: AnnouncementContent, audience: Audience): Promise<Reply> {
    const { pvno, holder } = audience;
    const issuer = await this.issuers.get(audience.issuer);
    const { signer, certificate, chain } = await this.signerOf(content, issuer, holder?.profile);
    const body = announcementBody(content, pvno);
    const recipient = holder && der.explicit(4, holder.name.der);
    const header = {
      pvno,
      sender: der.explicit(4, certificate.subject.der),
      // The holder chose this name, and under its profile the CA key itself may sign.
      recipient: recipient && recipient.length <= ECHO_LIMITS.name ? recipient : NULL_NAME,
      messageTime: this.clock.now(),
      protectionAlg: signer.algorithmDer,
      senderKid: keyIdentifierOf(certificate),
      transactionId: randomBytes(16),
      senderNonce: randomBytes(16),
    };
    const path = chain.filter((link) => link === certificate || !sameName(link.subject, link.issuer));
    const extraCerts = [...path.map((link) => link.der), ...linksToCurrent(issuer)];
    return {
      bytes: await encodeMessage(header, body, (protectedPart) => signer.sign(protectedPart), extraCerts),
      mediaType: MEDIA_TYPE,
      fileExtension: `${body.type}.pki`,
      status: 'done',
      summary: body.summary,
    };
  }

  /** Appendix E.4 has the CA itself announce its new key. It does so under the old one, which is what recipients trust. */
  private async signerOf(
    content: AnnouncementContent,
    issuer: Issuer,
    profile: string | undefined,
  ): Promise<Responder> {
    if (content.kind === 'key-update') {
      const { signer, certificate, chain } = content.oldKey;
      if (signer) return { signer, certificate, chain };
    }
    const ca = profile === undefined ? undefined : await this.cas.forProfile(profile);
    return ca?.issuer.name === issuer.name ? ca.responder : this.gatewayKeys.responder(issuer);
  }
}
