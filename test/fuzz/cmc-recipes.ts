import { randomBytes } from 'node:crypto';
import { ControlType, PKI_DATA } from '#modules/protocols/cmc/format/identifiers.js';
import { WindowsType } from '#modules/protocols/cmc/format/windows.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { encodeAttribute } from '#pki/asn1/attributes.js';
import * as der from '#pki/asn1/der.js';
import { ContentType } from '#pki/cms/content-info.js';
import { encodeIssuerAndSerial } from '#pki/cms/identifier.js';
import { CIPHERS } from '#pki/crypto/cipher.js';
import { digest } from '#pki/crypto/digest.js';
import { HMAC_SHA256 } from '#pki/crypto/pbkdf2.js';
import { createSigner, encodeSigned } from '#pki/crypto/signature.js';
import { Pkcs10Attribute } from '#pki/csr/pkcs10.js';
import { encodeExtensions } from '#pki/x509/extension-builder.js';
import * as cmc from '../support/cmc-messages.js';
import { generalName } from '../support/cmp-messages.js';
import { EXTENSIONS, SUBJECT, type Cast, type Recipe } from './cast.js';
import { certReqMsg } from './cmp-recipes.js';

const { ids, nameOf } = cmc;
const RANDOM = randomBytes(64);
const octets = (text: string) => der.octetString(Buffer.from(text));

function controlsFor({ victim }: Cast, archivedKey: Buffer): cmc.ControlEntry[] {
  const [one, now] = [der.integer(1), der.generalizedTime(new Date())];
  const hash = encodeAttribute(WindowsType.archivedKeyHash, der.octetString(digest('sha1', archivedKey)));
  return [
    ['dataReturn', octets('data')],
    ['transactionId', one],
    ['recipientNonce', octets('nonce')],
    ['addExtensions', der.sequence(der.integer(0), ids(1), encodeExtensions(EXTENSIONS))],
    ['decryptedPOP', der.sequence(one, encodeAlgorithm(HMAC_SHA256), octets('proof'))],
    ['lraPOPWitness', der.sequence(der.integer(0), ids(1))],
    ['getCert', der.sequence(generalName('CN=a'), der.integer(victim.serial))],
    ['getCRL', der.sequence(victim.issuer.der, now, der.flags([1]))],
    [
      'revokeRequest',
      der.sequence(
        victim.issuer.der,
        der.integer(victim.serial),
        der.enumerated(6),
        now,
        octets('secret'),
        der.utf8String('why'),
      ),
    ],
    ['regInfo', octets('a=b&CertificateTemplate=open')],
    ['queryPending', octets('0193d9f0-0000-7000-8000-000000000000')],
    ['popLinkRandom', der.octetString(RANDOM)],
    ['confirmCertAcceptance', encodeIssuerAndSerial(victim)],
    ['batchRequests', ids(50)],
    [
      'modCertTemplate',
      der.sequence(ids(50), ids(1), der.boolean(true), der.sequence(der.explicit(5, nameOf('CN=b').der))),
    ],
    ['controlProcessed', der.sequence(der.sequence(ids(50, 1000)))],
    ['raIdentityWitness', ids(50, 1)],
    [
      'trustedAnchors',
      der.sequence(one, encodeAlgorithm('2.16.840.1.101.3.4.2.1'), der.sequence(octets('hash'))),
    ],
    ['addAttributes', der.sequence(der.integer(0), ids(1), der.setOf([hash]))],
  ];
}

export function cmcRecipes(cast: Cast) {
  const { token, holder, ra, recipients } = cast;

  const signedPkcs10 = async (key, [vary, pick]: Parameters<Recipe>) => {
    const attributes = pick([
      {},
      { [Pkcs10Attribute.challengePassword]: der.utf8String(token.secret) },
      { [ControlType.popLinkWitnessV2]: cmc.witness(token.secret, RANDOM, 2) },
      { [ControlType.changeSubjectName]: der.sequence(nameOf('CN=other').der) },
      {
        [WindowsType.nameValuePair]: der.sequence(
          der.utf8String('CertificateTemplate'),
          der.utf8String('open'),
        ),
      },
      { [WindowsType.renewalCertificate]: holder.certificate.der },
    ]);
    const draft = await cmc.pkcs10(key, { subject: SUBJECT, extensions: pick([EXTENSIONS, []]), attributes });
    const content = vary(Asn1.parse(draft, 'request').children[0].bytes);
    const otherProof = encodeAlgorithm(`1.3.6.1.5.5.7.6.${pick([2, 3, 4, 26])}`);
    return pick([true, true, true, false])
      ? encodeSigned(content, createSigner(key))
      : der.sequence(content, otherProof, der.bitString(der.sequence(octets('value'))));
  };

  const simple: Recipe = async (vary, pick) => {
    const request = await signedPkcs10(pick(cast.signingKeys), [vary, pick]);
    return pick([true, false]) ? request : cmc.signed(ContentType.data, request, holder);
  };

  const full: Recipe = async (vary, pick) => {
    const key = pick(cast.signingKeys.slice(0, 2));
    const body = await pick([
      async () => der.implicit(0, der.sequence(der.integer(1), await signedPkcs10(key, [vary, pick]))),
      () => cmc.crm(1, key, { subject: SUBJECT }).then(vary),
      async () => Buffer.concat([Buffer.of(0xa1), (await certReqMsg(cast)(vary, pick)).subarray(1)]),
    ])();
    const requests = pick([[body], [body], []]);
    const blob = vary(
      Buffer.concat([
        Buffer.from('0702000000a40000', 'hex'),
        Buffer.from('RSA2'),
        Buffer.from('00040000', 'hex'),
        Buffer.alloc(580, 1),
      ]),
    );
    const archivedKey = await cmc.enveloped(ContentType.data, blob, recipients[0]);
    const extra = pick(controlsFor(cast, archivedKey));
    const proof = pick([[], cmc.identityProof(token, requests, pick([1, 2]))]);
    const nests = /batch|modCert|Processed|raIdentity/.test(extra[0]);
    const parts = {
      controls: [cmc.nonce(), extra, ...proof],
      requests,
      contents: nests ? { 50: await full(vary, pick) } : {},
    };
    const unsignedAttributes =
      extra[0] === 'addAttributes' ? [encodeAttribute(WindowsType.archivedKey, archivedKey)] : undefined;
    const signatory = { ...(nests ? ra : pick([{ key }, { key }, holder, ra])), unsignedAttributes };
    const message = await cmc.signed(PKI_DATA, vary(cmc.pkiData(parts)), signatory);
    if (pick([true, true, false])) return message;
    return cmc.enveloped(
      ContentType.signedData,
      vary(cmc.bare(message)),
      pick(recipients),
      pick([CIPHERS.aes128, CIPHERS.tripleDes]),
    );
  };

  return [simple, full, full, full];
}
