import java.net.HttpURLConnection;
import java.net.URL;
import java.security.SecureRandom;
import java.util.Arrays;
import org.bouncycastle.asn1.ASN1Encodable;
import org.bouncycastle.asn1.cmp.*;
import org.bouncycastle.asn1.x500.RDN;
import org.bouncycastle.asn1.x500.X500Name;
import org.bouncycastle.asn1.x509.GeneralName;
import org.bouncycastle.cert.cmp.*;
import org.bouncycastle.cert.crmf.PKMACBuilder;
import org.bouncycastle.cert.crmf.jcajce.JcePKMACValuesCalculator;
import org.bouncycastle.operator.MacCalculator;
import org.bouncycastle.pkcs.jcajce.JcePBMac1CalculatorBuilder;
import org.bouncycastle.pkcs.jcajce.JcePBMac1CalculatorProviderBuilder;

/** One CMP transaction under a shared secret. Every answer must verify, and must belong to it. */
class Transaction {
  private static final GeneralName NOBODY = new GeneralName(new X500Name(new RDN[0]));

  private final String url;
  private final String reference;
  private final int pvno;
  private final byte[] id = random();
  private byte[] senderNonce;
  private byte[] recipNonce;
  private final char[] secret;
  /** Stands in for the secret once it is set (RFC 2510 section 3.2.8). */
  byte[] sessionKey;
  boolean usesPbmac1;

  Transaction(String url, String reference, String secret, int pvno) {
    this.url = url;
    this.reference = reference;
    this.secret = secret.toCharArray();
    this.pvno = pvno;
  }

  static void check(boolean condition, String what) {
    if (!condition) throw new AssertionError(what);
  }

  private static byte[] random() {
    byte[] bytes = new byte[16];
    new SecureRandom().nextBytes(bytes);
    return bytes;
  }

  /** Bouncy Castle takes only text as a secret, so a session key is put before the salt in the first hash. */
  private PKMACBuilder passwordMac() {
    if (sessionKey == null) return new PKMACBuilder(new JcePKMACValuesCalculator());
    int secretLength = new String(secret).getBytes().length;
    return new PKMACBuilder(new JcePKMACValuesCalculator() {
      private boolean isFirst = true;

      @Override
      public byte[] calculateDigest(byte[] data) {
        if (!isFirst) return super.calculateDigest(data);
        isFirst = false;
        byte[] salt = Arrays.copyOfRange(data, secretLength, data.length);
        return super.calculateDigest(org.bouncycastle.util.Arrays.concatenate(sessionKey, salt));
      }
    });
  }

  PKIMessage build(int type, ASN1Encodable content, InfoTypeAndValue... infos) throws Exception {
    senderNonce = random();
    ProtectedPKIMessageBuilder builder = new ProtectedPKIMessageBuilder(pvno, NOBODY, NOBODY)
        .setSenderKID(reference.getBytes()).setTransactionID(id)
        .setSenderNonce(senderNonce).setRecipNonce(recipNonce).setBody(new PKIBody(type, content));
    for (InfoTypeAndValue info : infos) builder.addGeneralInfo(info);
    MacCalculator mac = usesPbmac1
        ? new JcePBMac1CalculatorBuilder("HmacSHA256", 256).setProvider("BC").build(secret)
        : passwordMac().build(secret);
    return builder.build(mac).toASN1Structure();
  }

  PKIBody accept(PKIMessage bytes) throws Exception {
    ProtectedPKIMessage answer = new ProtectedPKIMessage(new GeneralPKIMessage(bytes));
    PKIHeader header = answer.getHeader();
    if (answer.getBody().getType() == PKIBody.TYPE_ERROR) {
      PKIStatusInfo status = ErrorMsgContent.getInstance(answer.getBody().getContent()).getPKIStatusInfo();
      throw new AssertionError(status.getStatusString().getStringAtUTF8(0));
    }
    check(answer.verify(usesPbmac1
        ? new JcePBMac1CalculatorProviderBuilder().setProvider("BC").build()
        : passwordMac(), secret), "MAC");
    check(header.getPvno().hasValue(pvno), "pvno");
    check(Arrays.equals(header.getTransactionID().getOctets(), id), "transactionID");
    check(Arrays.equals(header.getRecipNonce().getOctets(), senderNonce), "recipNonce");
    recipNonce = header.getSenderNonce().getOctets();
    return answer.getBody();
  }

  PKIBody send(int type, ASN1Encodable content, InfoTypeAndValue... infos) throws Exception {
    HttpURLConnection http = (HttpURLConnection) new URL(url).openConnection();
    http.setDoOutput(true);
    http.setRequestProperty("Content-Type", "application/pkixcmp");
    http.getOutputStream().write(build(type, content, infos).getEncoded());
    return accept(PKIMessage.getInstance(http.getInputStream().readAllBytes()));
  }
}
