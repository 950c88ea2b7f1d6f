import { GatewayModule } from '#gateway-module.js';
import { clientCommands } from './commands.js';

/** Asks a gateway for a certificate, with the clients that the protocols declare. */
@GatewayModule({ commands: [clientCommands] })
export class ClientModule {}
