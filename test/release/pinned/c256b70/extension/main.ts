// `enrollgate`, with one more protocol, transport and kind of issuer.
import { Module } from '@nestjs/common';
import { Authenticator, Dispatcher, Enrollment, Issuers, Registry, run } from 'enrollgate';
import { addOpensslIssuer, opensslIssuer } from './openssl-issuer.js';
import { passwordProtocol } from './password-protocol.js';
import { udpTransport } from './udp-transport.js';

@Module({})
class ExtensionModule {
  constructor(
    registry: Registry,
    dispatcher: Dispatcher,
    authenticator: Authenticator,
    enrollment: Enrollment,
    issuers: Issuers,
  ) {
    registry.protocols.push(passwordProtocol(authenticator, enrollment));
    registry.transports.push(udpTransport(dispatcher));
    issuers.addKind(opensslIssuer);
  }
}

await run({ modules: [ExtensionModule], commands: [addOpensslIssuer] });
