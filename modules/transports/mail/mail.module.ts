import { GatewayModule } from '#gateway-module.js';
import { MailCounters } from './counters.js';
import { MailCounterRow } from './entities.js';
import { ImapMailbox } from './incoming/imap-mailbox.js';
import { Intake } from './incoming/intake.js';
import { MailDispatch } from './incoming/mail-dispatch.js';
import { SmtpListener } from './incoming/smtp-listener.js';
import { MailServers } from './mail-servers.js';
import { MailTransport } from './mail-transport.js';
import { HolderNotices } from './notices/holder-notices.js';
import { OperatorNotices } from './notices/operator-notices.js';
import { Digests } from './outgoing/digests.js';
import { LateLetters } from './outgoing/late-letters.js';
import { MailQueue } from './outgoing/mail-queue.js';
import { OwedAnswers } from './outgoing/owed-answers.js';
import { Relay } from './outgoing/relay.js';
import { MailboxProof } from './proof/mailbox-proof.js';
import { mailSettings } from './settings.js';

@GatewayModule({
  providers: [
    MailTransport,
    ...[SmtpListener, ImapMailbox, Intake, MailDispatch],
    ...[MailQueue, Relay, MailServers, MailCounters],
    ...[OwedAnswers, LateLetters, Digests],
    ...[MailboxProof, HolderNotices, OperatorNotices],
  ],
  settings: [mailSettings],
  entities: [MailCounterRow],
})
export class MailModule {}
