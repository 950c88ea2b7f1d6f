import MailComposer from 'nodemailer/lib/mail-composer';
import { encodeCrlMessage, encodeSignedMessage } from '#modules/protocols/pem/format/message-builder.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { ContentType } from '#pki/cms/content-info.js';
import { encodeSigned } from '#pki/crypto/signature.js';
import { armor } from '#pki/files/armor.js';
import { pkcs10, signed } from '../support/cmc-messages.js';
import { ir } from '../support/cmp-messages.js';
import { enclose, pemRequest, readSignedMessage, RSA_KEY, rsaSigner } from '../support/pem-messages.js';
import { frame, uint32 } from '../support/socket-client.js';
import { SUBJECT, type Cast, type Recipe } from './cast.js';

export function pemRecipes({ victim }: Cast, crl: Buffer): Recipe[] {
  const certification: Recipe = async (vary, pick) => {
    const signer = rsaSigner(pick(['md2', 'md5', 'sha1', 'ripemd160']));
    const processType = pick(['4,MIC-ONLY', '4,MIC-CLEAR', 'MTT-1,MIC-BIN'] as const);
    const { originator, readings, ...rest } = readSignedMessage(
      await pemRequest(SUBJECT, { signer, processType, text: '- a\nb' }),
    );
    const certificate = await encodeSigned(
      vary(Asn1.parse(originator.der, 'draft').children[0].bytes),
      signer,
    );
    return encodeSignedMessage(
      { ...rest, certificates: [certificate], text: readings[0] },
      pick(['\n', '\r\n']),
    );
  };
  const storage: Recipe = async (vary) => encodeCrlMessage([{ crl: vary(crl), certificates: [victim.der] }]);
  const retrieval: Recipe = async (vary) =>
    Buffer.from(
      enclose('Proc-Type: 4,CRL-RETRIEVAL-REQUEST', `Issuer: ${vary(victim.issuer.der).toString('base64')}`),
    );
  return [certification, certification, certification, storage, retrieval];
}

/** What one connection sends. */
export function streamRecipes({ token }: Cast): Recipe[] {
  const piece: Recipe = async (vary, pick) =>
    vary(
      await pick([
        async () =>
          frame(
            pick([[0], [10, 0, 0], [10, 1, 0], [11, 0, 0], [5], [10, 0, 6]]),
            await ir(pick([{ token }, {}])),
          ),
        () => frame(pick([[2], [10, 0, 2]]), uint32(pick([0, 1, 2 ** 32 - 1]))),
        () => ir({ token }),
        async () =>
          Buffer.concat([
            Buffer.of(0x30, 0x80),
            Asn1.parse(await ir({ token }), 'ir').content,
            Buffer.alloc(2),
          ]),
        async () => Buffer.from(armor('CERTIFICATE REQUEST', await pkcs10(RSA_KEY))),
        async () => Buffer.from(await pemRequest(SUBJECT)),
      ])(),
    );
  return [piece, async (vary, pick) => Buffer.concat([await piece(vary, pick), await piece(vary, pick)])];
}

export function mailRecipes({ holder }: Cast): Recipe[] {
  const mail: Recipe = async (vary, pick) => {
    const content = await pkcs10(RSA_KEY);
    const text = pick([armor('CERTIFICATE REQUEST', content), await pemRequest(SUBJECT)]);
    const body = await pick([
      () => ({ text: `Grüße\n${text}`, textEncoding: pick(['quoted-printable', 'base64']) }),
      () => ({
        html: `<style>a{}</style><blockquote><p>${text.replace(/\n/g, '<br>\n').replace(/\+/g, '&#43;')}</p></blockquote>`,
      }),
      () => ({
        text: 'Hello',
        attachments: [{ filename: pick(['ä.p10', 'a.bin', 'a.zip']), content: vary(content) }],
      }),
      async () => ({ attachments: [{ contentType: 'message/rfc822', content: await mail(vary, pick) }] }),
      async () => ({
        attachments: [
          {
            filename: 'smime.p7m',
            content: vary(await signed(ContentType.data, await mail(vary, pick), holder)),
          },
        ],
      }),
    ])();
    const headers = {
      from: 'Jörg <a@example.com>',
      replyTo: 'b@example.com',
      to: 'enroll@localhost',
      subject: 'Ä',
      references: '<a@b>',
    };
    return vary(
      await new MailComposer({ ...headers, ...body, headers: { 'Auto-Submitted': 'no' } }).compile().build(),
    );
  };
  return [mail];
}
