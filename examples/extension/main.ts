// `enrollgate`, with one more protocol, transport and kind of issuer.
import { Dispatcher, GatewayModule, Issuers, Registry, run } from 'enrollgate';
import { addOpensslIssuer, opensslIssuer } from './openssl-issuer.js';
import { PasswordModule } from './password/password.module.js';
import { udpTransport } from './udp-transport.js';

@GatewayModule({})
class UdpModule {
  constructor(registry: Registry, dispatcher: Dispatcher) {
    registry.transports.push(udpTransport(dispatcher));
  }
}

@GatewayModule({ commands: [addOpensslIssuer] })
class OpensslModule {
  constructor(issuers: Issuers) {
    issuers.addKind(opensslIssuer);
  }
}

await run({ modules: [PasswordModule, UdpModule, OpensslModule] });
