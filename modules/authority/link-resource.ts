import { Injectable } from '@nestjs/common';
import { Registry } from '../../src/dispatch/registry.js';
import type { ResourceResponse } from '../../src/dispatch/transport.js';
import { Issuers } from '../../src/issuers/issuers.js';
import { armor } from '../../src/pki/armor.js';

/** `/ca/ISSUER/links.pem`: with these as intermediates, any one root of the issuer verifies what any of its keys signed. */
@Injectable()
export class LinkResource {
  constructor(
    registry: Registry,
    private readonly issuers: Issuers,
  ) {
    registry.resources.push({
      method: 'GET',
      path: '/ca/:issuer/links.pem',
      serve: ({ parameters }) => this.serve(parameters.issuer ?? ''),
    });
  }

  private async serve(name: string): Promise<ResourceResponse | undefined> {
    const keys = (await this.issuers.find(name))?.keys ?? [];
    const certificates = keys.flatMap(({ links }) => (links ? [links.oldWithNew, links.newWithOld] : []));
    if (certificates.length === 0) return undefined;
    const pem = certificates.map((certificate) => armor('CERTIFICATE', certificate)).join('');
    return { mediaType: 'application/x-pem-file', bytes: Buffer.from(pem) };
  }
}
