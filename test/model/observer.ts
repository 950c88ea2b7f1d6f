// Compares what the gateway holds and publishes with the state that the rules have reached.
import { X509Certificate } from 'node:crypto';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { decodeCrl } from '#pki/x509/crl.js';
import * as ext from '#pki/x509/extensions.js';
import { formatSerial } from '#pki/x509/serial.js';
import { DAY, MINUTE } from '#runtime/clock.js';
import type { TestGateway } from '../support/test-gateway.js';
import type { Belongings } from './belongings.js';
import { encodeName, encodeSid, SID } from './requests.js';
import { revokedBy } from './rules.js';
import { ISSUERS } from './setting.js';
import type * as t from './terms.js';
import { demand, demandEach, Violation } from './violation.js';

const isDer = (node: Asn1): boolean =>
  der.element(node.tag, [node.content]).equals(node.bytes) &&
  (node.tag !== Tag.utf8String || Buffer.from(node.content.toString()).equals(node.content)) &&
  node.children.every(isDer);

/** Says what is wrong with the bytes, if anything. */
function flawIn(bytes: Buffer, now: Date) {
  try {
    const { extensions, publicKey, notAfter } = decodeCertificate(bytes);
    const values = [bytes, ...extensions.map(({ value }) => value)];
    if (!values.every((value) => isDer(Asn1.parse(value, 'value')))) return 'it is not DER';
    const { asymmetricKeyType } = new X509Certificate(bytes).publicKey;
    const key = Asn1.parse(publicKey.der, 'key').children[1].bits('key');
    if (asymmetricKeyType === 'rsa' && Asn1.parse(key, 'key').children[0].content[0] >= 0x80)
      return 'its modulus is negative';
    return notAfter <= now ? 'it has expired' : undefined;
  } catch (error) {
    return error.message;
  }
}

const ROW_SIZE = 10_000;

const STORE = `SELECT
  (SELECT json_agg(json_build_array(serial, status, revocation_reason)) FROM certificates WHERE profile IS NOT NULL) AS certificates,
  (SELECT array_agg(id) FROM requests WHERE status IN ('challenged', 'pending', 'approved') AND kind <> 'recovery') AS waiting,
  (SELECT array_agg(encode(key_identity, 'hex')) FROM compromised_keys) AS bars,
  (SELECT json_object_agg(reference, uses - used) FROM tokens) AS uses`;

export class Observer {
  private readonly serials = new Map<string, t.Certificate>();
  private readonly requests = new Map<string, t.Waiting>();
  private readonly crls = new Map<string, string>();
  private readonly generations = new Map(Object.keys(ISSUERS).map((issuer) => [issuer, 1]));

  constructor(
    private readonly gateway: TestGateway,
    private readonly belongings: Belongings,
    private readonly state: t.State,
  ) {}

  /** Gives the certificate or the waiting request that the step has added. */
  async compare(step: t.Step) {
    const { state, belongings } = this;
    const [store] = await this.gateway.sql(STORE);
    const rows: string[][] = store.certificates ?? [];
    demand('a certificate is issued only where one is granted', rows.length, state.certificates.length);
    const serial = rows.find(([one]) => !this.serials.has(one))?.[0];
    const issued = serial && (await this.adopt(state.certificates.at(-1), serial));

    const id = store.waiting?.find((one: string) => !this.requests.has(one));
    const open = state.waiting.filter(({ isClosed }) => !isClosed);
    demand('a request waits until it is decided or lapses', store.waiting?.length ?? 0, open.length);
    if (id) this.requests.set(id, open.at(-1));

    demandEach(
      'a certificate has the status and reason that it was given',
      Object.fromEntries(rows.map(([one, status, reason]) => [this.serials.get(one).id, [status, reason]])),
      Object.fromEntries(state.certificates.map(({ id, status, reason }) => [id, [status, reason ?? null]])),
    );
    demand(
      'a key is barred only on the word of that key or of an operator',
      (store.bars ?? [])
        .map((bar: string) => state.keys.find((key) => belongings.identity(key) === bar)?.id)
        .sort(),
      state.keys.flatMap(({ id, isBarred }) => (isBarred ? [id] : [])).sort(),
    );
    demandEach(
      'each certificate takes one use of its token',
      Object.fromEntries(
        state.tokens.map((token) => [token.id, store.uses[belongings.tokens.get(token).ref]]),
      ),
      Object.fromEntries(state.tokens.map(({ id, uses }) => [id, uses])),
    );
    if (step.do === 'rekey') this.generations.set(step.issuer, this.generations.get(step.issuer) + 1);
    for (const issuer of this.generations.keys()) await this.compareCrls(issuer);
    return { issued, waitingId: id as string | undefined };
  }

  /** A request that is beyond the limits must not leave its bulk behind. */
  async checkRefusalIsBrief() {
    const longest = ['requests', 'audit'].map((table) => `(SELECT max(length(t::text)) FROM ${table} t)`);
    const [{ size }] = await this.gateway.sql(`SELECT greatest(${longest}) AS size`);
    if (size > ROW_SIZE) throw new Violation('little is kept of a refusal', `A row has ${size} characters.`);
  }

  private async adopt(expected: t.Certificate, serial: string): Promise<Certificate> {
    const [now, row] = [this.gateway.clock.now(), await this.gateway.certificate(serial)];
    demand('what is signed can be read', flawIn(row.der, now), undefined);
    const [certificate, x509] = [decodeCertificate(row.der), new X509Certificate(row.der)];
    const { extensions, notAfter } = certificate;
    const { profile, key, sid } = expected;
    this.serials.set(serial, expected);
    this.belongings.certificates.set(expected, certificate);

    demand('the credential decides the profile', row.profile, profile.id);
    const root = new X509Certificate((await this.gateway.request(`/ca/${profile.issuer}.crt`)).body);
    demand("the present key of the profile's issuer signs", x509.verify(root.publicKey), true);
    demand('a certificate has the key that was proven', x509.checkPrivateKey(this.belongings.key(key)), true);
    const subject = x509.toLegacyObject().subject ? (x509.subject ?? '').split('\n').reverse().join() : '';
    const parts = (text: string) =>
      text
        .replace(/\\09/g, '\t')
        .split(',')
        .map((rdn) => rdn.split(/ ?\+ ?/).sort());
    demand('a certificate has the subject that was granted', parts(subject), parts(expected.subject));
    demand(
      'a certificate has the names that were granted',
      ext.alternativeNamesIn(extensions).map((name) => name.der.toString('latin1')),
      expected.names.map((name) => encodeName(name).toString('latin1')),
    );
    const usages = ext.keyUsagesIn(extensions);
    const signs = usages.some((usage) => !/Encipherment|Agreement/.test(usage));
    demand('a certificate signs only where that was granted', signs, expected.signs);
    demand('only a CA profile gives CA:TRUE', ext.basicConstraintsIn(extensions).isCa, Boolean(profile.isCa));
    if (!profile.isCa) {
      const purposes = expected.purposes.map((name) => ext.KEY_PURPOSES[name]);
      demand('a certificate has the purposes that were granted', ext.keyPurposesIn(extensions), purposes);
    }
    const copied = extensions.find(({ id }) => id === SID)?.value.toString('latin1');
    demand('a holder keeps its copied extensions', copied, sid && encodeSid(sid).toString('latin1'));
    const days = Math.ceil((notAfter.getTime() - now.getTime() - MINUTE) / DAY);
    demand("a certificate ends when the profile's validity does", days, profile.days);
    return certificate;
  }

  /** Fetches them only after a change that they must show. */
  private async compareCrls(issuer: string) {
    const { day } = this.state;
    const revoked = revokedBy(this.state, issuer).filter(({ until }) => day < until);
    const expected = Object.fromEntries(revoked.map(({ id, reason }) => [id, reason]));
    const generations = this.generations.get(issuer);
    const summary = JSON.stringify([expected, generations, day]);
    if (this.crls.get(issuer) === summary) return;
    this.crls.set(issuer, summary);
    for (let key = 1; key <= generations; key++) {
      const { entries, nextUpdate } = decodeCrl(
        (await this.gateway.request(`/ca/${issuer}.crl?key=${key}`)).body,
      );
      const listed = entries
        .map(({ serial, reason }) => [this.serials.get(formatSerial(serial)), reason] as const)
        .filter(([certificate]) => !certificate || day < certificate.until);
      const found = Object.fromEntries(listed.map(([certificate, reason]) => [certificate?.id, reason]));
      demandEach('every CRL of a name lists the revocations of all its keys', found, expected);
      demand('a CRL is current', nextUpdate > this.gateway.clock.now(), true);
    }
  }
}
