// Sets a real gateway up as setting.ts says.
import type { ProfileInput } from '#enrollment/profiles/profile.js';
import { LocalCas } from '#issuers/local-cas.js';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import * as ext from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { Party } from '../ca-operations/foreign-pki.js';
import type { TestGateway } from '../support/test-gateway.js';
import type { Belongings } from './belongings.js';
import { encodeName, SID } from './requests.js';
import { ISSUERS } from './setting.js';
import type { Profile, State } from './terms.js';

/** Outlasts every sequence. */
const LONG = { to: 10_000 };

const FIXED = { id: '2.999.1', value: '0500' };

const definitionOf = (profile: Profile): ProfileInput => ({
  name: profile.id,
  issuer: profile.issuer,
  validity: `${profile.days}d`,
  keys: { minimumBits: 1024, archive: profile.archives },
  weakAlgorithms: profile.takesMd5 ? ['md5'] : [],
  names: {
    ...(profile.domain && { domains: [profile.domain], wildcards: false }),
    ...(profile.organization && { subjectPattern: `CN=[^,]+,O=${profile.organization}` }),
  },
  extendedKeyUsages: { default: ['clientAuth'], optional: ['emailProtection'] },
  // A profile can list an extension twice, and a certificate must have it once.
  extensions: { copy: profile.copiesSid ? [SID] : [], add: [FIXED, FIXED] },
  ca: profile.isCa ? {} : undefined,
  approvals: profile.approvals,
  confirmation: { implicit: !profile.isMailTrust, wait: '1d', lateWait: '1d' },
  renewal: { revokeOld: profile.revokesOld, successor: profile.successor?.id },
  external: { trustAnchors: profile.admitsVendor ? ['vendor'] : [] },
  mailboxDomains: profile.mailsCodes ? ['example.com'] : [],
  messages: {
    profile: profile.isMailTrust ? 'mailtrust' : 'standard',
    // Such an issuer can certify no responder.
    signer: profile.hasLapsedIssuer ? 'issuer' : 'responder',
  },
});

async function addVendor(gateway: TestGateway, { externals }: State, belongings: Belongings) {
  const [root, unknown] = [await Party.root(undefined, LONG), await Party.root('CN=Unknown CA', LONG)];
  const limits = [ext.basicConstraints(true, 0), ext.nameConstraints([encodeName('dns:vendor.example')], [])];
  const factory = await root.ca(undefined, { ...LONG, extensions: limits });
  const revoked = [];
  for (const external of externals) {
    const { standing, subject, names, claimsCa } = external;
    const leaf = await (standing === 'of an unknown CA' ? unknown : factory).leaf(subject, {
      key: belongings.key(external.key),
      to: standing === 'expired' ? -1 : LONG.to,
      extensions: [
        ext.basicConstraints(Boolean(claimsCa)),
        ...(names.length > 0 ? [ext.subjectAltName(names.map(parseGeneralName), false)] : []),
      ],
    });
    belongings.certificates.set(external, leaf.certificate);
    if (standing === 'revoked') revoked.push(leaf);
  }
  await gateway.get(TrustAnchors).add('test', 'vendor', {
    certificates: [root.certificate, factory.certificate],
    crls: [await root.crl([], LONG), await factory.crl(revoked, LONG)],
  });
}

export async function install(gateway: TestGateway, state: State, belongings: Belongings) {
  for (const [name, subject] of Object.entries(ISSUERS))
    await gateway.get(LocalCas).create('test', name, { subject: parseName(subject) });
  await gateway.get(LocalCas).create('test', 'lapsed', { validity: 1 });
  await addVendor(gateway, state, belongings);
  for (const profile of state.profiles) await gateway.profile(definitionOf(profile));
}
