import { Injectable } from '@nestjs/common';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { sameName, type Name } from '#pki/x509/name.js';
import { isIssuedBy } from '#pki/x509/path.js';
import { Catalog } from '#store/catalog.js';

export interface TrustAnchorCrl {
  readonly crl: Buffer;
  readonly signer: Certificate;
}

/** Finds the CRLs that are held for trust anchors and the CAs below them. */
@Injectable()
export class TrustAnchorCrls {
  private readonly all: () => Promise<readonly TrustAnchorCrl[]>;

  constructor(catalog: Catalog) {
    this.all = catalog.derive(({ trustAnchors }) =>
      trustAnchors.flatMap(({ certificates, crls }) =>
        crls.map(decodeCrl).flatMap((crl) => {
          const signer = certificates.map(decodeCertificate).find((ca) => isIssuedBy(crl, ca));
          return signer ? [{ crl: crl.der, signer }] : [];
        }),
      ),
    );
  }

  async of(issuer: Name): Promise<TrustAnchorCrl[]> {
    return (await this.all()).filter(({ signer }) => sameName(signer.subject, issuer));
  }
}
