// DER has one form for each value, so both must write the same bytes. Ours then reads the value back from those of pkijs.
import type * as asn1js from 'asn1js';
import fc from 'fast-check';
import * as pkijs from 'pkijs';
import { expect, it } from 'vitest';
import * as build from '#pki/x509/extension-builder.js';
import * as read from '#pki/x509/extensions.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import * as fields from './fields.js';
import { forAll } from './seeded.js';

const { octets } = fields;
const RUNS = 30;

/** Gives the extension as our readers take it. */
function expectSame(ours: read.Extension, id: string, value: asn1js.AsnType) {
  const theirs = fields.extensionsFrom([fields.extensionOf(id, value)]);
  expect([{ ...ours, critical: false }]).toEqual(theirs);
  return theirs;
}

const some = <Value>(values: fc.Arbitrary<Value>) => fc.array(values, { minLength: 1, maxLength: 4 });
const uri = (value: string) => new pkijs.GeneralName({ type: 6, value });
const urls = fields.hosts.map((host) => `http://${host}/ca`);

const generalNames = fc.oneof(
  fields.hosts.map((host) => ({ text: `dns:${host}`, type: 2, value: host })),
  fields.hosts.map((host) => ({ text: `email:a@${host}`, type: 1, value: `a@${host}` })),
  urls.map((url) => ({ text: `uri:${url}`, type: 6, value: url })),
  fields.bytes(4).map((address) => ({ text: `ip:${address.join('.')}`, type: 7, value: octets(address) })),
);

it('subjectAltName', () =>
  forAll(some(generalNames), RUNS, (names) => {
    const ours = names.map(({ text }) => parseGeneralName(text));
    const theirs = new pkijs.AltName({ altNames: names.map((name) => new pkijs.GeneralName(name)) });
    const written = expectSame(build.subjectAltName(ours, false), pkijs.id_SubjectAltName, theirs.toSchema());
    expect(read.alternativeNamesIn(written).map(({ type, value }) => `${type}:${value}`)).toEqual(
      names.map(({ text }) => text),
    );
  }));

it('basicConstraints', () =>
  forAll(fc.tuple(fc.boolean(), fields.optional(fc.nat(300))), RUNS, ([isCa, pathLength]) => {
    const theirs = new pkijs.BasicConstraints({ cA: isCa });
    if (pathLength !== undefined) theirs.pathLenConstraint = pathLength;
    const written = expectSame(
      build.basicConstraints(isCa, pathLength),
      pkijs.id_BasicConstraints,
      theirs.toSchema(),
    );
    expect(read.basicConstraintsIn(written)).toEqual({ isCa, pathLength });
  }));

it('extendedKeyUsage and certificatePolicies', () =>
  forAll(some(fields.oids), RUNS, (oids) => {
    const purposes = new pkijs.ExtKeyUsage({ keyPurposes: oids });
    const written = expectSame(build.extendedKeyUsage(oids), pkijs.id_ExtKeyUsage, purposes.toSchema());
    expect(read.keyPurposesIn(written)).toEqual(oids);
    const policies = new pkijs.CertificatePolicies({
      certificatePolicies: oids.map((policyIdentifier) => new pkijs.PolicyInformation({ policyIdentifier })),
    });
    expectSame(build.certificatePolicies(oids), pkijs.id_CertificatePolicies, policies.toSchema());
  }));

it('the key identifiers', () =>
  forAll(fields.bytes(1, 32), RUNS, (id) => {
    const authority = new pkijs.AuthorityKeyIdentifier({ keyIdentifier: octets(id) });
    const written = [
      ...expectSame(build.subjectKeyIdentifier(id), pkijs.id_SubjectKeyIdentifier, octets(id)),
      ...expectSame(build.authorityKeyIdentifier(id), pkijs.id_AuthorityKeyIdentifier, authority.toSchema()),
    ];
    expect([read.subjectKeyIdentifierIn(written), read.authorityKeyIdentifierIn(written)]).toEqual([id, id]);
  }));

it('cRLDistributionPoints and authorityInfoAccess', () =>
  forAll(fc.tuple(urls, urls), RUNS, ([issuer, ocsp]) => {
    const points = new pkijs.CRLDistributionPoints({
      distributionPoints: [new pkijs.DistributionPoint({ distributionPoint: [uri(issuer)] })],
    });
    expectSame(build.crlDistributionPoint(issuer), pkijs.id_CRLDistributionPoints, points.toSchema());
    const access = new pkijs.InfoAccess({
      accessDescriptions: [
        new pkijs.AccessDescription({ accessMethod: pkijs.id_ad_ocsp, accessLocation: uri(ocsp) }),
        new pkijs.AccessDescription({ accessMethod: pkijs.id_ad_caIssuers, accessLocation: uri(issuer) }),
      ],
    });
    expectSame(build.authorityInfoAccess({ issuer, ocsp }), pkijs.id_AuthorityInfoAccess, access.toSchema());
  }));

const networks = fc.tuple(fields.bytes(4), fc.nat(32)).map(([address, prefix]) => ({
  text: `ip:${address.join('.')}/${prefix}`,
  type: 7,
  value: octets(
    Buffer.concat([
      address,
      Buffer.from((2 ** 32 - 2 ** (32 - prefix)).toString(16).padStart(8, '0'), 'hex'),
    ]),
  ),
}));
const subtrees = some(
  fc.oneof(
    networks,
    generalNames.filter(({ type }) => type <= 2),
  ),
);

it('nameConstraints', () =>
  forAll(fc.tuple(subtrees, subtrees), RUNS, (lists) => {
    const [permitted, excluded] = lists.map((list) => list.map(({ text }) => parseSubtree(text)));
    const [permittedSubtrees, excludedSubtrees] = lists.map((list) =>
      list.map((base) => new pkijs.GeneralSubtree({ base: new pkijs.GeneralName(base) })),
    );
    const theirs = new pkijs.NameConstraints({ permittedSubtrees, excludedSubtrees });
    expectSame(build.nameConstraints(permitted, excluded), pkijs.id_NameConstraints, theirs.toSchema());
  }));
