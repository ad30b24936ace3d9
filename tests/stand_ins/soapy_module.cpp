// A SoapySDR module that passes for an Airspy R2. It plays the cs16 file SOAPY_SAMPLES, reports
// one overflow, then times out or, with SOAPY_FAULT set, fails. Settings are logged to SOAPY_LOG.
// It also passes for an SDRplay, whose gains are reductions, and a Lime, which has ports and no AGC.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <random>
#include <thread>

using namespace SoapySDR;

class StandIn : public Device {
protected:
    std::ifstream samples{getenv("SOAPY_SAMPLES"), std::ios::binary};
    std::ofstream log{getenv("SOAPY_LOG")};
    double rate = 0;
    int reads = 0;

public:
    size_t getNumChannels(const int direction) const override { return direction == SOAPY_SDR_RX; }
    RangeList getFrequencyRange(const int, const size_t) const override { return {{24e6, 1.8e9}}; }
    std::vector<double> listSampleRates(const int, const size_t) const override { return {10e6, 2.5e6}; }
    std::vector<std::string> listGains(const int, const size_t) const override { return {"LNA", "MIX", "VGA"}; }
    double getSampleRate(const int, const size_t) const override { return rate; }
    void setSampleRate(const int, const size_t, const double value) override { rate = value; }

    void setFrequency(const int, const size_t, const double hz, const Kwargs &) override {
        log << "frequency " << std::llround(hz) << std::endl;
    }
    void setGain(const int, const size_t, const std::string &stage, const double db) override {
        log << stage << " " << db << std::endl;
    }
    ArgInfoList getSettingInfo() const override {
        ArgInfo bias;
        bias.key = "biastee";
        return {bias};
    }
    void writeSetting(const std::string &key, const std::string &value) override {
        log << key << " " << value << std::endl;
    }
    std::vector<std::string> getStreamFormats(const int, const size_t) const override { return {"CS16"}; }
    Stream *setupStream(const int, const std::string &, const std::vector<size_t> &, const Kwargs &) override {
        return reinterpret_cast<Stream *>(this);
    }
    int activateStream(Stream *, const int, const long long, const size_t) override { return 0; }

    int readStream(Stream *, void *const *buffers, const size_t wanted, int &, long long &, const long) override {
        if (++reads == 3) return SOAPY_SDR_OVERFLOW;
        samples.read(static_cast<char *>(buffers[0]), 4 * std::min<size_t>(wanted, 50001));
        if (samples.gcount()) return samples.gcount() / 4;
        if (getenv("SOAPY_FAULT")) return SOAPY_SDR_STREAM_ERROR;
        std::this_thread::sleep_for(std::chrono::milliseconds(50));
        return SOAPY_SDR_TIMEOUT;
    }
};

class Sdrplay : public StandIn {
public:
    RangeList getSampleRateRange(const int, const size_t) const override { return {{2e6, 10.66e6}}; }
    std::vector<std::string> listGains(const int, const size_t) const override { return {"IFGR", "RFGR"}; }
    Range getGainRange(const int, const size_t, const std::string &stage) const override {
        return stage == "IFGR" ? Range(20, 59) : Range(0, 8);
    }
};

// Noise, which is 0.1 of full scale at 50 dB, and 20 dB stronger after a second.
class Lime : public StandIn {
    double gain = 0, sent = 0;
    std::minstd_rand random;

public:
    std::vector<std::string> listAntennas(const int, const size_t) const override { return {"LNAH", "LNAW"}; }
    void setAntenna(const int, const size_t, const std::string &port) override { log << port << " 0" << std::endl; }
    Range getGainRange(const int, const size_t) const override { return {0, 73}; }
    void setGain(const int, const size_t, const double db) override { log << "gain " << (gain = db) << std::endl; }
    int readStream(Stream *, void *const *buffers, const size_t wanted, int &, long long &, const long) override {
        double peak = 4000 * std::pow(10, (gain - 50) / 20 + ((sent += wanted) > rate));
        std::uniform_real_distribution<> noise(-peak, peak);
        for (size_t n = 0; n < 2 * wanted; n++)
            static_cast<short *>(buffers[0])[n] = std::max(-32767., std::min(noise(random), 32767.));
        std::this_thread::sleep_for(std::chrono::duration<double>(0.5 * wanted / rate));
        return wanted;
    }
};

static KwargsList find(const Kwargs &) { return {{{"label", "Stand-in"}, {"serial", "a1"}}}; }
template <class Radio> Device *make(const Kwargs &) { return new Radio; }
static Registry airspy("airspy", find, make<StandIn>, SOAPY_SDR_ABI_VERSION);
static Registry sdrplay("sdrplay", find, make<Sdrplay>, SOAPY_SDR_ABI_VERSION);
static Registry lime("lime", find, make<Lime>, SOAPY_SDR_ABI_VERSION);
