import { X509Certificate } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { anchorsInUse, dated, ExpiryWatch, type Dependency } from '#enrollment/expiry-watch.js';
import { Issuers } from '#issuers/issuers.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { Clock } from '#runtime/clock.js';
import { UpstreamIssuer } from './upstream-issuer.js';

function dependenciesOf({ name, responder, server }: UpstreamIssuer, now: Date): Dependency[] {
  const { trusted, tlsTrusted = [], tlsIdentity } = server;
  const tlsClient = tlsIdentity ? [decodeCertificate(new X509Certificate(tlsIdentity.cert).raw)] : [];
  return [
    { kind: 'upstream-ra', name, certificates: dated(responder?.chain ?? []) },
    { kind: 'upstream-tls', name, certificates: dated(tlsClient) },
    { kind: 'upstream-trust', name, certificates: anchorsInUse([...tlsTrusted, ...trusted], now) },
  ];
}

/** Has the gateway warn before a certificate ends that it needs to reach an upstream CA. */
@Injectable()
export class UpstreamExpiries {
  constructor(watch: ExpiryWatch, issuers: Issuers, clock: Clock) {
    watch.watch(async () =>
      (await issuers.list())
        .filter((issuer) => issuer instanceof UpstreamIssuer)
        .flatMap((issuer) => dependenciesOf(issuer, clock.now())),
    );
  }
}
