import { Injectable } from '@nestjs/common';
import { Registry } from '#dispatch/registry.js';
import type { ResourceRequest, ResourceResponse } from '#dispatch/transport.js';
import { Issuers } from '#issuers/issuers.js';
import { armor } from '#pki/files/armor.js';

/** `/ca/ISSUER/links.pem`: what leads from every key of the issuer to its present root, or with `?key=N` to an earlier one. */
@Injectable()
export class LinkResource {
  constructor(
    registry: Registry,
    private readonly issuers: Issuers,
  ) {
    registry.resources.push({
      method: 'GET',
      path: '/ca/:issuer/links.pem',
      serve: (request) => this.serve(request),
    });
  }

  /** Links in both directions would make a circle, and OpenSSL does not try a second path. */
  private async serve({ parameters, query }: ResourceRequest): Promise<ResourceResponse | undefined> {
    const keys = (await this.issuers.find(parameters.issuer ?? ''))?.keys ?? [];
    const root = keys.findLast(
      ({ generation }) => !query.has('key') || String(generation) === query.get('key'),
    );
    if (!root) return undefined;
    const certificates = keys.flatMap(
      ({ links, generation }) => links?.[generation > root.generation ? 'newWithOld' : 'oldWithNew'] ?? [],
    );
    if (certificates.length === 0) return undefined;
    const pem = certificates.map((certificate) => armor('CERTIFICATE', certificate)).join('');
    return { mediaType: 'application/x-pem-file', bytes: Buffer.from(pem) };
  }
}
