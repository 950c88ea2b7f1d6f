import { GatewayModule } from '#gateway-module.js';
import { socketSettings } from './settings.js';
import { SocketTransport } from './socket-transport.js';

@GatewayModule({ providers: [SocketTransport], settings: [socketSettings] })
export class SocketModule {}
