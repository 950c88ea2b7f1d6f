// The steps that are no protocol message: what operators, mailbox owners and the calendar do.
import { Certificates } from '#enrollment/certificates/certificates.js';
import { KeyBars } from '#enrollment/certificates/key-bars.js';
import { Tokens } from '#enrollment/credentials/tokens.js';
import { Deadlines } from '#enrollment/deadlines.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Requests } from '#enrollment/requests.js';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { keyFingerprint, publicKeyOf } from '#pki/crypto/public-key.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatSerial } from '#pki/x509/serial.js';
import { DAY } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { settled } from '../mail/helpers.js';
import { MailUser } from '../support/mail.js';
import { setStatus } from '../support/status.js';
import type { TestGateway } from '../support/test-gateway.js';
import type { Belongings } from './belongings.js';
import type { Answer } from './clients.js';
import type * as t from './terms.js';

export class Operator {
  /** Each request that had to wait, as it was shown at first. */
  private readonly shown = new Map<t.Waiting, { id: string; digest?: string }>();
  private readonly codes = new Map<t.Waiting, { owner: MailUser; subject: string; code: string }>();

  constructor(
    private readonly gateway: TestGateway,
    private readonly belongings: Belongings,
  ) {}

  async read(request: t.Waiting, id: string) {
    this.shown.set(request, await this.gateway.get(Requests).show(id));
    if (!request.needsCode) return;
    const owner = new MailUser(this.gateway, request.ask.names[0].slice('email:'.length));
    const { subject, text } = await owner.nextMail(/^Confirm/);
    this.codes.set(request, { owner, subject, code: /^ +(\w{20})$/m.exec(text)[1] });
  }

  async take(step: t.Step): Promise<Answer> {
    try {
      return { outcome: (await this.perform(step)) ?? 'done' };
    } catch (error) {
      if (error instanceof OperatorError) return { outcome: 'refused', text: error.message };
      throw error;
    }
  }

  private async perform(step: t.Step): Promise<t.Outcome | void> {
    const { gateway, belongings } = this;
    const serialOf = (target: t.Certificate) => formatSerial(belongings.certificates.get(target).serial);
    switch (step.do) {
      case 'revoke':
      case 'hold':
      case 'release': {
        const reason = step.reason ?? (step.do === 'hold' ? 'certificateHold' : 'removeFromCRL');
        return void (await setStatus(gateway, serialOf(step.target), reason));
      }
      case 'approve':
        return this.approve(step);
      case 'reject':
        return void (await gateway.get(Approvals).reject('test', this.shown.get(step.request).id));
      case 'mail code':
        return this.mailCode(step.request, step.isForged);
      case 'create token':
        return this.createToken(step.token);
      case 'withdraw':
        return void (await gateway.get(Tokens).withdraw('test', belongings.tokens.get(step.token).ref));
      case 'set roles': {
        const roles = step.roles.map(({ id }) => id);
        return void (await gateway
          .get(Certificates)
          .setRaProfiles('test', { serial: serialOf(step.target) }, roles));
      }
      case 'lift bar':
        return void (await gateway.get(KeyBars).lift('test', belongings.identity(step.key)));
      case 'rekey':
        return void (await gateway.get(KeyUpdates).rekey('test', step.issuer));
      case 'wait':
        gateway.clock.offset += step.days * DAY;
        return gateway.get(Deadlines).enforce();
    }
  }

  private async createToken(token: t.Token) {
    const created = await this.gateway.token({
      ...token.bound,
      profile: token.profile.id,
      uses: token.uses,
      ra: token.roles.length > 0 ? token.roles.map(({ id }) => id) : undefined,
      revocationSecret: token.secret && true,
      keyFingerprint: token.key && keyFingerprint(publicKeyOf(this.belongings.key(token.key))),
    });
    this.belongings.tokens.set(token, created);
  }

  private async approve({ request, operator, rename, saw }: t.Approve) {
    const first = this.shown.get(request);
    const seen = saw === 'the present' ? await this.gateway.get(Requests).show(first.id) : saw && first;
    const { status } = await this.gateway.get(Approvals).approve(operator, first.id, {
      ...(rename && { subject: parseName(rename.subject), names: rename.names.map(parseGeneralName) }),
      digest: seen?.digest,
    });
    return status === 'issued' ? 'done' : status === 'refused' ? 'refused' : 'waits';
  }

  private async mailCode(request: t.Waiting, isForged: boolean) {
    const { owner, subject, code } = this.codes.get(request);
    const status = async () => (await this.gateway.get(Requests).show(this.shown.get(request).id)).status;
    const before = await status();
    await owner.send({ subject: `Re: ${subject}`, text: isForged ? [...code].reverse().join('') : code });
    await settled(this.gateway);
    return before !== 'issued' && (await status()) === 'issued' ? 'done' : 'refused';
  }
}
