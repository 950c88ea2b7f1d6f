import { Injectable } from '@nestjs/common';
import { Registry } from '#dispatch/registry.js';
import type { ResourceRequest, ResourceResponse } from '#dispatch/transport.js';
import { Crls } from '#issuers/crls.js';
import { Issuers } from '#issuers/issuers.js';
import { X509v1Forms } from '#issuers/x509-v1-forms.js';
import { armor } from '#pki/files/armor.js';

/** `/ca/ISSUER.pem`, `.crt` and `.crl`, with `?key=N` for an earlier key and `?version=1` for X.509 v1. */
@Injectable()
export class CaResources {
  constructor(
    registry: Registry,
    private readonly issuers: Issuers,
    private readonly crls: Crls,
    private readonly version1: X509v1Forms,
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
    const inVersion1 = query.get('version') === '1';
    if (ending === 'crl') {
      const crl = await (inVersion1 ? this.version1.crl(key) : this.crls.current(key));
      return crl && { mediaType: 'application/pkix-crl', bytes: crl }; // RFC 2585 §4
    }
    const chain = inVersion1 ? await this.version1.chain(key) : key.chain.map(({ der }) => der);
    if (ending === 'crt') return chain[0] && { mediaType: 'application/pkix-cert', bytes: chain[0] };
    const pem = chain.map((certificate) => armor('CERTIFICATE', certificate)).join('');
    return { mediaType: 'application/pem-certificate-chain', bytes: Buffer.from(pem) };
  }
}
