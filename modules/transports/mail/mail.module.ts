import { Module } from '@nestjs/common';
import { MailCounters } from './counters.js';
import { ImapMailbox } from './incoming/imap-mailbox.js';
import { Intake } from './incoming/intake.js';
import { MailDispatch } from './incoming/mail-dispatch.js';
import { SmtpListener } from './incoming/smtp-listener.js';
import { MailServers } from './mail-servers.js';
import { MailTransport } from './mail-transport.js';
import { HolderNotices } from './notices/holder-notices.js';
import { OperatorNotices } from './notices/operator-notices.js';
import { MailQueue } from './outgoing/mail-queue.js';
import { Relay } from './outgoing/relay.js';
import { MailboxProof } from './proof/mailbox-proof.js';

@Module({
  providers: [
    MailTransport,
    ...[SmtpListener, ImapMailbox, Intake, MailDispatch],
    ...[MailQueue, Relay, MailServers, MailCounters],
    ...[MailboxProof, HolderNotices, OperatorNotices],
  ],
})
export class MailModule {}
