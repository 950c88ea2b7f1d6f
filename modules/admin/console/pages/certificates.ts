import { Controller, type StreamableFile } from '@nestjs/common';
import * as z from 'zod';
import {
  Certificates,
  viewCertificateInFull,
  type CertificateView,
} from '#enrollment/certificates/certificates.js';
import { REVOCATION_REASONS } from '#pki/x509/revocation-reason.js';
import { Clock } from '#runtime/clock.js';
import { CERTIFICATE_STATUSES } from '#store/entities/certificates.js';
import { CertificateSearch } from '../../certificate-search.js';
import { Who, type Caller } from '../../http/access.js';
import { download } from '../../http/downloads.js';
import { Failure } from '../../http/failure.js';
import { bySerial, certificateQuery, FINAL_REASONS, revocation, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { hasRole } from '../../operators/operators.js';
import { choice, disclosure, field, form, hidden } from '../forms.js';
import { address, html, type Content, type Html } from '../html.js';
import { Page } from '../layout.js';
import {
  badge,
  button,
  card,
  certificateAddress,
  code,
  columns,
  day,
  facts,
  link,
  minute,
  nameOf,
  notice,
  pager,
  profileLink,
  stack,
  table,
} from '../parts.js';
import { Redirect } from '../responses.js';

const statusChange = revocation.extend({ reason: z.enum(REVOCATION_REASONS) });
const downloadQuery = bySerial.extend({ format: z.enum(['pem', 'der']) });

/** A certificate stays active in the store when it expires. */
const statusBadge = ({ status, notAfter }: CertificateView, now: Date): Html =>
  badge(status === 'active' && notAfter < now ? 'expired' : status);

function certificateTable(certificates: readonly CertificateView[], now: Date): Html {
  return table(
    certificates,
    {
      '*Subject': (certificate) =>
        link(certificateAddress(certificate.serial, certificate.issuer), nameOf(certificate)),
      Status: (certificate) => statusBadge(certificate, now),
      Serial: ({ serial }) => code(serial),
      Profile: ({ profile }) => profile,
      Key: ({ keyType }) => keyType,
      Expires: ({ notAfter }) => day(notAfter),
    },
    'No certificate matches.',
  );
}

function statusForms({ serial, issuer, status, revocationReason }: CertificateView, caller: Caller): Content {
  const change = (content: Content): Html =>
    form(`/certificates/${serial}/status`, caller, [hidden('issuer', issuer), content]);
  const step = (reason: string, sentence: string, label: string): Html =>
    change([
      hidden('reason', reason),
      html`<p>${sentence}</p>
        <button>${label}</button>`,
    ]);
  if (status === 'revoked') {
    const compromise = step(
      'keyCompromise',
      'The key is then refused in every future request.',
      'Report compromise',
    );
    return (
      revocationReason !== 'keyCompromise' &&
      card('Change its status', disclosure('Its key is compromised', compromise))
    );
  }
  const revoke = change([
    choice('Reason', 'reason', FINAL_REASONS),
    field('Invalid since', 'invalidSince', { hint: 'optional, as 2030-01-31T12:00Z' }),
    html`<button class="danger">Revoke for good</button>`,
  ]);
  return card('Change its status', [
    status === 'active' &&
      step('certificateHold', 'On hold it counts as revoked, until you release it.', 'Put on hold'),
    status === 'on-hold' && step('removeFromCRL', 'It counts as revoked, until you release it.', 'Release'),
    disclosure('Revoke this certificate', revoke),
  ]);
}

function certificateFacts(certificate: ReturnType<typeof viewCertificateInFull>): Html {
  const { subject, names, serial, issuer, profile, keyType, notBefore, notAfter, requestId } = certificate;
  return facts({
    Subject: subject,
    'Alternative names': stack(names),
    'Serial number': code(serial),
    Issuer: link('/issuers', issuer),
    Profile: profileLink(profile) ?? "none: it is the gateway's own",
    Key: keyType,
    'Valid from': minute(notBefore),
    'Valid until': minute(notAfter),
    'Revoked at': minute(certificate.revokedAt),
    Reason: certificate.revocationReason,
    'RA in': certificate.raProfiles.join(', '),
    'Fingerprint (SHA-256)': code(certificate.fingerprint),
    Request: requestId && link(`/requests/${requestId}`, code(requestId)),
  });
}

@Controller()
export class CertificatePages {
  constructor(
    private readonly certificates: Certificates,
    private readonly search: CertificateSearch,
    private readonly clock: Clock,
  ) {}

  @Route('GET /certificates', 'auditor', { input: certificateQuery })
  async list(@Input() query: Of<typeof certificateQuery>): Promise<Page> {
    const page = await this.search.page(query);
    return new Page('Certificates', { section: 'Certificates' }, [
      html`<form class="row" role="search" action="/certificates">
        ${field('Search', 'search', { type: 'search', value: query.search, hint: 'the start of a name, a subject or a serial number' })}
        ${choice('Status', 'status', ['', ...CERTIFICATE_STATUSES], query.status)}
        <button class="primary">Search</button>
      </form>`,
      certificateTable(page.items, this.clock.now()),
      pager('/certificates', query, page),
    ]);
  }

  @Route('GET /certificates/:serial', 'auditor', { input: bySerial })
  async show(@Who() caller: Caller, @Input() query: Of<typeof bySerial>): Promise<Page> {
    const certificate = viewCertificateInFull(await this.certificates.get(query));
    const { serial, issuer, pem } = certificate;
    const tools =
      pem &&
      ['pem', 'der'].map((format) =>
        button(
          address(`/certificates/${serial}/download`, { issuer, format }),
          `Download ${format.toUpperCase()}`,
        ),
      );
    return new Page(
      nameOf(certificate),
      { section: 'Certificates', lead: statusBadge(certificate, this.clock.now()), tools },
      [
        !pem &&
          notice(
            'waiting',
            'It is withheld: decrypting it is how its requester proves possession of the key.',
          ),
        columns(
          card('Certificate', certificateFacts(certificate)),
          hasRole(caller.operator, 'approver') && statusForms(certificate, caller),
        ),
      ],
    );
  }

  @Route('GET /certificates/:serial/download', 'auditor', { input: downloadQuery })
  async download(@Input() query: Of<typeof downloadQuery>): Promise<StreamableFile> {
    const row = await this.certificates.get(query);
    const { pem, serial } = viewCertificateInFull(row);
    if (!pem)
      throw new Failure(403, 'The certificate is withheld until its requester has proven possession.');
    return query.format === 'pem'
      ? download(`${serial}.pem`, 'application/x-pem-file', pem)
      : download(`${serial}.cer`, 'application/pkix-cert', row.der);
  }

  @Route('POST /certificates/:serial/status', 'approver', { input: statusChange })
  async changeStatus(
    @Who() { operator, origin }: Caller,
    @Input() input: Of<typeof statusChange>,
  ): Promise<Redirect> {
    const { serial, issuer } = await this.certificates.revoke(
      operator.name,
      origin,
      input,
      input.reason,
      input.invalidSince,
    );
    return new Redirect(certificateAddress(serial, issuer));
  }
}
