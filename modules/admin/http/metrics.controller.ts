import { Controller, StreamableFile } from '@nestjs/common';
import { Metrics } from '../metrics.js';
import { Route } from './route.js';

@Controller()
export class MetricsController {
  constructor(private readonly metrics: Metrics) {}

  @Route('GET /metrics', 'anyone')
  async scrape(): Promise<StreamableFile> {
    const { mediaType, text } = await this.metrics.scrape();
    return new StreamableFile(Buffer.from(text), { type: mediaType });
  }
}
