import { Injectable } from '@nestjs/common';
import { Registry } from '../../../src/dispatch/registry.js';
import type { ResourceRequest, ResourceResponse } from '../../../src/dispatch/transport.js';
import { Crls } from '../../../src/issuers/crls.js';
import { chainAsPem } from '../../../src/issuers/issuer-view.js';
import { Issuers } from '../../../src/issuers/issuers.js';

/** `/ca/ISSUER.pem`, `.crt` and `.crl`, for the present key or with `?key=N` for an earlier one. */
@Injectable()
export class CaResources {
  constructor(
    registry: Registry,
    private readonly issuers: Issuers,
    private readonly crls: Crls,
  ) {
    registry.resources.push({ method: 'GET', path: '/ca/:file', serve: (request) => this.serve(request) });
  }

  private async serve({ parameters, query }: ResourceRequest): Promise<ResourceResponse | undefined> {
    const [, name = '', ending] = /^(.+)\.(pem|crt|crl)$/.exec(parameters.file ?? '') ?? [];
    const issuer = await this.issuers.find(name);
    const key = query.has('key')
      ? issuer?.keys.find(({ generation }) => String(generation) === query.get('key'))
      : issuer?.current;
    if (!key) return undefined;
    if (ending === 'pem')
      return { mediaType: 'application/pem-certificate-chain', bytes: Buffer.from(chainAsPem(key)) };
    // RFC 2585 §4
    if (ending === 'crt') return { mediaType: 'application/pkix-cert', bytes: key.certificate.der };
    const crl = await this.crls.current(key);
    return crl && { mediaType: 'application/pkix-crl', bytes: crl };
  }
}
