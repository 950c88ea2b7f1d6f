import { Injectable } from '@nestjs/common';
import { decodeCertificate, type Certificate } from '../../pki/certificate.js';
import { decodeCrl } from '../../pki/crl.js';
import { sha256 } from '../../pki/digest.js';
import { alternativeNamesIn } from '../../pki/extensions.js';
import { formatName } from '../../pki/name.js';
import { validatePath, type TrustSource } from '../../pki/path.js';
import { quoted } from '../../pki/text.js';
import { Clock } from '../../runtime/clock.js';
import { Catalog } from '../../store/catalog.js';
import { Profiles } from '../profiles/profiles.js';
import { Refusal } from '../refusal.js';
import type { Requester } from '../requester.js';

/** Admits certificates from other CAs that chain to a trust anchor (RFC 4210 Appendix E.7). */
@Injectable()
export class ExternalTrust {
  private readonly sources: () => Promise<(TrustSource & { name: string })[]>;

  constructor(
    catalog: Catalog,
    private readonly profiles: Profiles,
    private readonly clock: Clock,
  ) {
    this.sources = catalog.derive(({ trustAnchors }) =>
      trustAnchors.flatMap(({ name, certificates, crls }) => {
        const [anchor, ...intermediates] = certificates.map(decodeCertificate);
        return anchor ? [{ name, anchor, intermediates, crls: crls.map(decodeCrl) }] : [];
      }),
    );
  }

  async admit(
    certificate: Certificate,
    enclosed: readonly Certificate[],
  ): Promise<{ requester: Requester; profile: string }> {
    const profiles = [...(await this.profiles.all()).values()];
    const verdicts = (await this.sources()).flatMap((source) => {
      const profile = profiles.find(({ external }) => external.trustAnchors.includes(source.name));
      return profile
        ? [
            {
              anchor: source.name,
              profile: profile.name,
              ...validatePath(certificate, enclosed, source, this.clock.now()),
            },
          ]
        : [];
    });
    const valid = verdicts.filter((verdict) => verdict.kind === 'valid');
    if (valid[0]) {
      const requester: Requester = {
        kind: 'external',
        fingerprint: sha256(certificate.signedBytes).toString('hex'),
        subject: certificate.subject,
        names: alternativeNamesIn(certificate.extensions),
        anchors: valid.map(({ anchor }) => anchor),
        algorithms: [...new Set(valid.flatMap(({ digests }) => digests))],
      };
      return { requester, profile: valid[0].profile };
    }
    const failed = verdicts.find((verdict) => 'problem' in verdict);
    const problem =
      failed?.problem ?? 'it was not issued here, and chains to no trust anchor that a profile names';
    throw new Refusal(
      failed?.kind === 'revoked' ? 'signer-revoked' : 'untrusted-signer',
      `The signer's certificate ${quoted(formatName(certificate.subject))} is not trusted: ${problem}.`,
    );
  }
}
