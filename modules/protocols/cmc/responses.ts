import { Injectable } from '@nestjs/common';
import type { Reply } from '../../../src/dispatch/protocol.js';
import { Authorities } from '../../../src/enrollment/authorities.js';
import type { Issued } from '../../../src/enrollment/model.js';
import { Issuers } from '../../../src/issuers/issuers.js';
import { buildCertsOnly, buildSignedData } from '../../../src/pki/cms/signed-data-builder.js';
import * as der from '../../../src/pki/der.js';

const PKI_RESPONSE = '1.3.6.1.5.5.7.12.3';
const STATUS_INFO = '1.3.6.1.5.5.7.7.1';

type Encoded = Pick<Reply, 'bytes' | 'mediaType' | 'fileExtension'>;

/** The two forms of answer, under the media types and file names of RFC 2797 §7.1. */
@Injectable()
export class Responses {
  constructor(
    private readonly issuers: Issuers,
    private readonly authorities: Authorities,
  ) {}

  /** §4.3 */
  async simple({ certificate, keyId }: Issued): Promise<Encoded> {
    const { chain } = await this.issuers.key(keyId);
    const bytes = buildCertsOnly({ certificates: [certificate, ...chain.map((link) => link.der)] });
    return { bytes, mediaType: 'application/pkcs7-mime; smime-type=certs-only', fileExtension: 'p7c' };
  }

  /** §4.4 */
  async full(statusInfo: Buffer, ...profiles: (string | undefined)[]): Promise<Encoded> {
    const { signer, certificate, chain } = (await this.authorities.forProfile(...profiles)).responder;
    const control = der.sequence(der.integer(1), der.oid(STATUS_INFO), der.setOf([statusInfo]));
    const body = der.sequence(der.sequence(control), der.sequence(), der.sequence());
    const bytes = await buildSignedData(
      PKI_RESPONSE,
      body,
      { signer, identifier: certificate },
      { certificates: chain.map((link) => link.der) },
    );
    return { bytes, mediaType: 'application/pkcs7-mime; smime-type=CMC-response', fileExtension: 'p7m' };
  }
}
