import { Injectable } from '@nestjs/common';
import { Registry } from '#dispatch/registry.js';
import type { ResourceRequest, ResourceResponse } from '#dispatch/transport.js';
import { ENCRYPTION_PURPOSES } from '#issuers/gateway-key-purposes.js';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { chainAsPem } from '#issuers/issuer-view.js';
import { Issuers } from '#issuers/issuers.js';

/** `/ca/ISSUER/rsa.pem`, `ecdh.pem` and `dh.pem`, or `.crt` for DER: what clients encrypt to. */
@Injectable()
export class EncryptionCertificates {
  constructor(
    registry: Registry,
    private readonly issuers: Issuers,
    private readonly gatewayKeys: GatewayKeys,
  ) {
    registry.resources.push({
      method: 'GET',
      path: '/ca/:issuer/:file',
      serve: (request) => this.serve(request),
    });
  }

  private async serve({ parameters }: ResourceRequest): Promise<ResourceResponse | undefined> {
    const [, name, ending] = /^(.+)\.(pem|crt)$/.exec(parameters.file ?? '') ?? [];
    const purpose = ENCRYPTION_PURPOSES.find((candidate) => candidate === name);
    const issuer = await this.issuers.find(parameters.issuer ?? '');
    if (!purpose || !issuer) return undefined;
    const key = await this.gatewayKeys.encryptionKey(issuer, purpose);
    return ending === 'pem'
      ? { mediaType: 'application/pem-certificate-chain', bytes: Buffer.from(chainAsPem(key)) }
      : { mediaType: 'application/pkix-cert', bytes: key.certificate.der };
  }
}
