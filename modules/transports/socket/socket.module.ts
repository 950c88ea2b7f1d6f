import { Module } from '@nestjs/common';
import { FramingModule } from './framing.module.js';
import { SocketTransport } from './socket-transport.js';

@Module({ imports: [FramingModule], providers: [SocketTransport] })
export class SocketModule {}
