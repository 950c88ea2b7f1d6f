import { Controller } from '@nestjs/common';
import {
  Certificates,
  viewCertificate,
  viewCertificateInFull,
  type CertificateView,
} from '#enrollment/certificates/certificates.js';
import { CertificateSearch } from '../certificate-search.js';
import { Who, type Caller } from '../http/access.js';
import { bySerial, certificateQuery, revocation, type Of } from '../http/inputs.js';
import { Input, Route } from '../http/route.js';
import type { Paged } from '../paging.js';
import { certificate, certificateInFull, pageOf } from './outputs.js';

@Controller()
export class CertificatesApi {
  constructor(
    private readonly certificates: Certificates,
    private readonly search: CertificateSearch,
  ) {}

  @Route('GET /api/certificates', 'auditor', {
    summary: 'List or search certificates',
    input: certificateQuery,
    output: pageOf(certificate),
  })
  listCertificates(@Input() query: Of<typeof certificateQuery>): Promise<Paged<CertificateView>> {
    return this.search.page(query);
  }

  @Route('GET /api/certificates/:serial', 'auditor', {
    summary: 'A certificate, with its PEM',
    input: bySerial,
    output: certificateInFull,
  })
  async getCertificate(@Input() query: Of<typeof bySerial>): Promise<CertificateView> {
    return viewCertificateInFull(await this.certificates.get(query));
  }

  @Route('POST /api/certificates/:serial/revoke', 'approver', {
    summary: 'Revoke a certificate for good',
    input: revocation,
    output: certificate,
  })
  async revokeCertificate(
    @Who() { operator, origin }: Caller,
    @Input() input: Of<typeof revocation>,
  ): Promise<CertificateView> {
    return viewCertificate(
      await this.certificates.revoke(operator.name, origin, input, input.reason, input.invalidSince),
    );
  }

  @Route('POST /api/certificates/:serial/hold', 'approver', {
    summary: 'Put a certificate on hold',
    input: bySerial,
    output: certificate,
  })
  async holdCertificate(
    @Who() { operator, origin }: Caller,
    @Input() query: Of<typeof bySerial>,
  ): Promise<CertificateView> {
    return viewCertificate(await this.certificates.revoke(operator.name, origin, query, 'certificateHold'));
  }

  @Route('POST /api/certificates/:serial/release', 'approver', {
    summary: 'Release a certificate from hold',
    input: bySerial,
    output: certificate,
  })
  async releaseCertificate(
    @Who() { operator, origin }: Caller,
    @Input() query: Of<typeof bySerial>,
  ): Promise<CertificateView> {
    return viewCertificate(await this.certificates.revoke(operator.name, origin, query, 'removeFromCRL'));
  }
}
