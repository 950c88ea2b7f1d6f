// `enrollgate`, with one more protocol, transport and kind of issuer. Run it as `node main.js serve`.
import { Authenticator, Dispatcher, Enrollment, Issuers, Registry, run } from 'enrollgate';
import { addOpensslIssuer, opensslIssuer } from './openssl-issuer.js';
import { passwordProtocol } from './password-protocol.js';
import { udpTransport } from './udp-transport.js';

const registration = {
  provide: 'registration',
  inject: [Registry, Dispatcher, Authenticator, Enrollment, Issuers],
  useFactory(registry, dispatcher, authenticator, enrollment, issuers) {
    registry.protocols.push(passwordProtocol(authenticator, enrollment));
    registry.transports.push(udpTransport(dispatcher));
    issuers.addKind(opensslIssuer);
  },
};

await run({
  modules: [{ module: class Extension {}, providers: [registration] }],
  commands: [addOpensslIssuer],
});
