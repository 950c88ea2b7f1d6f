import { Injectable } from '@nestjs/common';
import type { Profile } from '#enrollment/profiles/profile.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { certificateRow } from '#issuers/certificate-row.js';
import { ForeignCrls } from '#issuers/foreign-crls.js';
import type { CaKey } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import { sameKey } from '#pki/crypto/public-key.js';
import { PkiError } from '#pki/errors.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { sameName, type Name } from '#pki/x509/name.js';
import { isIssuedBy } from '#pki/x509/path.js';
import { formatSerial } from '#pki/x509/serial.js';
import { Clock } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Ledger } from '#store/ledger.js';
import { labelOf } from './ca-chain.js';
import { storeBatch, type Candidate } from './certificate-batch.js';
import type { CertificateFiles, Remark } from './certificate-files.js';
import { applyAcrossKeys, importCrls, refuseIndirect } from './crl-import.js';
import { profileNeeded } from './profile-fit.js';
import type { Progress } from './progress.js';

/** Each batch holds the ledger, and so a running gateway, for a fraction of a second. */
const BATCH_SIZE = 500;

export interface ImportReport {
  imported: number;
  /** Certificates that were stored already. */
  known: number;
  /** CRL entries that were new. */
  revocations: number;
  /** Sound, and left out on purpose. */
  readonly passedOver: Remark[];
  readonly problems: Remark[];
}

interface Run {
  readonly keys: readonly CaKey[];
  readonly firstIds: ReadonlyMap<string, string>;
  readonly profileOf: (issuer: string) => Profile;
  readonly report: ImportReport;
}

const isNamed = (name: Name) => (key: CaKey) => sameName(key.certificate.subject, name);

/** An upstream CA that is certified again for its key is a new generation, with the same serial numbers. */
function firstGenerations(keys: readonly CaKey[]): Map<string, string> {
  const firstOf = ({ certificate: { subject, publicKey } }: CaKey): CaKey | undefined =>
    keys.filter(isNamed(subject)).find(({ certificate }) => sameKey(certificate.publicKey, publicKey));
  return new Map(keys.map((key) => [key.id, (firstOf(key) ?? key).id]));
}

function soleProfile(profiles: readonly Profile[], issuer: string): Profile {
  const own = profiles.filter((profile) => profile.issuer === issuer);
  if (own.length === 1 && own[0]) return own[0];
  const found = own.length === 0 ? 'no profile' : `the profiles ${own.map(({ name }) => name).join(', ')}`;
  throw new OperatorError(`The issuer ${issuer} has ${found}. Say with --profile where its holders renew.`);
}

/** Stores certificates and CRLs that an issuer's key has signed elsewhere. */
@Injectable()
export class CertificateImport {
  constructor(
    private readonly ledger: Ledger,
    private readonly issuers: Issuers,
    private readonly profiles: Profiles,
    private readonly foreignCrls: ForeignCrls,
    private readonly clock: Clock,
  ) {}

  /** CRLs go first, so that a certificate which its own key has revoked is not active even for a moment. */
  async run(
    actor: string,
    files: CertificateFiles,
    profile: string | undefined,
    progress: Progress,
  ): Promise<ImportReport> {
    const chosen = profile === undefined ? undefined : await this.profiles.get(profile);
    const profiles = [...(await this.profiles.all()).values()];
    const passedOver = files.otherFiles.map((file) => ({
      file,
      message: 'The file holds no certificate or CRL.',
    }));
    const keys = await this.issuers.keys();
    const run: Run = {
      keys,
      firstIds: firstGenerations(keys),
      profileOf: (issuer) => chosen ?? soleProfile(profiles, issuer),
      report: { imported: 0, known: 0, revocations: 0, passedOver, problems: [...files.problems] },
    };
    await this.storeCrls(actor, files.crls, run);

    const { certificates } = files;
    for (let start = 0; start < certificates.length; start += BATCH_SIZE) {
      const batch = certificates.slice(start, start + BATCH_SIZE);
      const candidates = batch.flatMap(({ file, der }) => this.examine(file, der, run) ?? []);
      const { imported, known, conflicts } = await this.ledger.write((change) =>
        storeBatch(change, actor, candidates, run.firstIds),
      );
      run.report.imported += imported;
      run.report.known += known;
      run.report.problems.push(...conflicts);
      progress('Storing', start + batch.length, certificates.length);
    }
    // Last, when it is known which serial numbers each key has used.
    for (const { current } of await this.issuers.list()) {
      const ids = keys.filter(isNamed(current.certificate.subject)).map(({ id }) => id);
      await this.ledger.write((change) => applyAcrossKeys(change, actor, ids));
    }
    return run.report;
  }

  private async storeCrls(
    actor: string,
    crls: CertificateFiles['crls'],
    { keys, firstIds, report }: Run,
  ): Promise<void> {
    const signed = crls.map(({ file, crl }) => {
      const signers = keys.filter(({ certificate }) => isIssuedBy(crl, certificate));
      if (signers.length > 0) refuseIndirect(crl);
      else if (keys.some(isNamed(crl.issuer))) {
        throw new OperatorError(
          `${file}: The CRL does not verify under any key of ${labelOf(crl.issuer)}. Nothing was imported.`,
        );
      } else {
        const isAbove = keys.some(({ chain }) => chain.some((ca) => isIssuedBy(crl, ca)));
        const message = `The CRL is from ${labelOf(crl.issuer)}, which is no issuer here.`;
        (isAbove ? report.passedOver : report.problems).push({ file, message });
      }
      return { signers, crl };
    });
    for (const key of keys) {
      const own = signed.filter((item) => item.signers.includes(key)).map(({ crl }) => crl);
      if (own.length === 0) continue;
      const added = await this.ledger.write((change) => importCrls(change, actor, key, own));
      if (firstIds.get(key.id) === key.id) report.revocations += added;
      if (!key.signer) for (const crl of own) await this.foreignCrls.store(actor, crl);
    }
  }

  /** Null, with a remark in the report, for a certificate that is not to be stored. */
  private examine(file: string, der: Buffer, { keys, profileOf, report }: Run): Candidate | null {
    try {
      const certificate = decodeCertificate(der);
      const { serial, subject, issuer, extensions } = certificate;
      const remark = (list: Remark[], text: string): null => {
        list.push({
          file,
          message: `The certificate ${formatSerial(serial)} of ${labelOf(subject)} ${text}.`,
        });
        return null;
      };

      if (keys.some(({ chain }) => chain.some((ca) => sameName(ca.subject, subject))))
        return remark(report.passedOver, "is a CA's own");
      const key = keys.findLast((candidate) => isIssuedBy(certificate, candidate.certificate));
      if (!key) {
        const cause = keys.some(isNamed(issuer))
          ? 'but does not verify under its keys'
          : 'which is no issuer here';
        return remark(report.problems, `is from ${labelOf(issuer)}, ${cause}`);
      }
      const profile = profileOf(key.issuer);
      const needed = profileNeeded(extensions, profile);
      if (needed) return remark(report.passedOver, `needs a profile ${needed}`);

      const row = certificateRow(
        key.issuer,
        { keyId: key.id, serial, der, content: certificate },
        this.clock.now(),
      );
      // Whether its holder wished it published is not known.
      return { file, row: { ...row, profile: profile.name, publish: false } };
    } catch (error) {
      if (!(error instanceof PkiError)) throw error;
      report.problems.push({ file, message: error.message });
      return null;
    }
  }
}
