import { GatewayModule } from '#gateway-module.js';
import { inspectCommands } from './commands.js';

/** Explains messages, with the explainers that the protocols declare. */
@GatewayModule({ commands: [inspectCommands] })
export class InspectModule {}
